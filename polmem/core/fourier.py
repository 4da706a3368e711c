"""The Fourier operator between a grid and a set of baselines: V = Σ I exp(+2πi(ux + vy))."""

import threading
from typing import Any

import numpy as np

from polmem.core.columns import Complexes, Floats
from polmem.core.grid import Grid
from polmem.kernels import dtft

EXACT = 1e-12
_MOST_LANES = 128
_MOST_PLAN_BYTES = 2**29


class FourierOperator:
    """Transforms real planes to visibilities at (u, v), in wavelengths, and back.

    No visibility errs by more than ``tolerance`` times the total flux. The operator uses the
    low-rank kernel, and then has a ``plan``, unless finufft should be faster, as for wide fields.
    Threads may share it.
    """

    def __init__(self, grid: Grid, u: Floats, v: Floats, *, tolerance: float = EXACT) -> None:
        self.grid, self.count = grid, len(u)
        self.plan: dtft.Plan | None = None
        self._tolerance = tolerance
        self._local = threading.local()
        # Radians of phase per pixel along the rows and columns; x falls as the column rises.
        self._rates = 2 * np.pi * grid.pixel * v, -2 * np.pi * grid.pixel * u
        if _low_rank_is_cheaper(grid.shape, self._rates, tolerance):
            basis_y, fringes_y = _factorise(grid.shape[0], self._rates[0], tolerance)
            basis_x, fringes_x = _factorise(grid.shape[1], self._rates[1], tolerance)
            self.plan = dtft.Plan(basis_y, basis_x, fringes_y, fringes_x)
            x, y = map(float, grid.centre)
        else:
            x, y = grid.x[grid.shape[1] // 2], grid.y[grid.shape[0] // 2]
        self.shift = np.exp(2j * np.pi * (u * x + v * y)) if x or y else None

    def forward(self, plane: Floats) -> Complexes:
        """Return the visibilities of a real plane."""
        if self.plan is None:
            values = self._nufft().execute(plane.astype(np.complex128, order="C"))
        else:
            values = np.empty(self.count, dtype=np.complex128)
            dtft.forward(self.plan, np.require(plane, np.float64, "CW"), values)
        return values if self.shift is None else values * self.shift

    def adjoint(self, values: Complexes) -> Floats:
        """Return Re Σ values · exp(−2πi(ux + vy)): a dirty image, or a gradient."""
        values = values if self.shift is None else values * self.shift.conj()
        values = np.require(values, np.complex128, "CW")
        if self.plan is None:
            return self._nufft().execute_adjoint(values).real
        plane = np.empty(self.grid.shape)
        dtft.adjoint(self.plan, values, plane)
        return plane

    def _nufft(self) -> Any:
        """Return this thread's finufft plan, which has working memory of its own."""
        if not hasattr(self._local, "plan"):
            import finufft

            # finufft's tolerance bounds the rms error; a lone pixel in a corner errs by more.
            # It refuses one below the rounding of its phases, which grows with the grid.
            eps = max(self._tolerance / 15, 1.3e-16 * max(self.grid.shape))
            plan = finufft.Plan(2, self.grid.shape, eps=eps, isign=1, nthreads=1)
            plan.setpts(*((rate + np.pi) % (2 * np.pi) - np.pi for rate in self._rates))
            self._local.plan = plan
        return self._local.plan


def _low_rank_is_cheaper(
    shape: tuple[int, int], rates: tuple[Floats, Floats], tolerance: float
) -> bool:
    """Compare nanoseconds per transform, with coefficients fitted by benchmarks/transform.py."""
    digits, count, pixels = -np.log10(tolerance), len(rates[0]), shape[0] * shape[1]
    rank_y, rank_x = (
        min(size, size * np.abs(rate).max() / np.pi + 1.7 * digits)
        for size, rate in zip(shape, rates, strict=True)
    )
    low_rank = 0.03 * count * rank_y * rank_x + 0.025 * rank_y * (pixels + shape[1] * rank_x)
    nufft = 0.3 * count * (digits + 3) ** 2 + 1.2 * pixels * np.log2(4 * pixels) + 2e4
    return bool(low_rank < nufft and 8 * count * (rank_y + rank_x) < _MOST_PLAN_BYTES)


def _factorise(size: int, rates: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Return bases for the cosines and sines over half an axis, and each baseline's terms."""
    offsets = np.arange((size + 1) // 2) - (size - 1) / 2
    highest = np.abs(rates).max()
    probes = int(highest * size / 2) + 48
    phases = np.outer(highest * np.cos(np.linspace(0, np.pi / 2, probes)), offsets)
    waves = np.stack([np.cos(phases), np.sin(phases)])
    vectors = np.linalg.svd(waves, full_matrices=False)[2]
    rank, residual = 0, waves
    while rank < vectors.shape[1] and np.abs(residual).max() > tolerance / 4:
        tile = vectors[:, rank : rank + dtft.TILE]
        residual = residual - residual @ tile.mT @ tile
        rank += dtft.TILE
    basis = np.zeros((2, rank, len(offsets)))
    basis[:, : vectors.shape[1]] = vectors[:, :rank]

    blocks = -(-len(rates) // _MOST_LANES)
    lanes = 16 * -(-len(rates) // (16 * blocks))
    fringes = np.zeros((blocks, 2, rank, lanes))
    for block in range(blocks):
        phases = np.outer(offsets, rates[block * lanes : (block + 1) * lanes])
        fringes[block, :, :, : phases.shape[1]] = basis @ [np.cos(phases), np.sin(phases)]
    return basis, fringes
