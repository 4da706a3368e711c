"""The Fourier operator between a grid and a set of baselines: V = Σ I exp(+2πi(ux + vy))."""

from collections.abc import Callable
from typing import Any

import numpy as np

from polmem.core.columns import Complexes, Floats, for_kernel
from polmem.core.grid import Grid
from polmem.core.resampling import waves
from polmem.fourier.gridded import Gridded
from polmem.fourier.nufft import RealNufft
from polmem.kernels import dtft

EXACT = 1e-12
_MOST_LANES = 128
_MOST_PLAN_BYTES = 2**29
# With fewer samples a plan's compiled descent saves more; with more, the windows fill the memory.
_LEAST_GRIDDED, _MOST_GRIDDED = 10_000, 500_000


class FourierOperator:
    """Transforms real planes to visibilities at (u, v), in wavelengths, and back.

    No visibility errs by more than ``tolerance`` times the total flux. The operator uses the
    low-rank kernel, and then has a ``plan``, unless the field is wide or the samples very many.
    A plan takes as long as hundreds of transforms, so one that is used ``once`` has none. Threads
    may share it.
    """

    def __init__(
        self, grid: Grid, u: Floats, v: Floats, *, tolerance: float = EXACT, once: bool = False
    ) -> None:
        self.grid, self.count = grid, len(u)
        x, y = grid.centre
        self.shift = np.exp(2j * np.pi * (u * x + v * y)) if x or y else None
        # Radians of phase per pixel along the rows and columns; x falls as the column rises.
        rates = 2 * np.pi * grid.pixel * v, -2 * np.pi * grid.pixel * u
        route = RealNufft if once else _cheapest(grid.shape, rates, tolerance)
        self._route = route(grid.shape, rates, tolerance)
        self.plan = self._route if isinstance(self._route, dtft.Plan) else None

    def forward(self, plane: Floats) -> Complexes:
        """Return the visibilities of a real plane."""
        values = self._route.forward(for_kernel(plane, np.float64))
        return values if self.shift is None else values * self.shift

    def adjoint(self, values: Complexes) -> Floats:
        """Return Re Σ values · exp(−2πi(ux + vy)): a dirty image, or a gradient."""
        values = values if self.shift is None else values * self.shift.conj()
        return self._route.adjoint(for_kernel(values, np.complex128))


def _cheapest(
    shape: tuple[int, int], rates: tuple[Floats, Floats], tolerance: float
) -> Callable[..., dtft.Plan | Gridded | RealNufft]:
    """Compare nanoseconds per transform, as measured on one x86 core."""
    digits, count, pixels = -np.log10(tolerance), len(rates[0]), shape[0] * shape[1]
    rank_y, rank_x = (
        min(size, size * np.abs(rate).max() / np.pi + 1.7 * digits)
        for size, rate in zip(shape, rates, strict=True)
    )
    low_rank = 0.03 * count * rank_y * rank_x + 0.025 * rank_y * (pixels + shape[1] * rank_x)
    nufft = 0.4 * count * (digits + 3) ** 2 + 0.8 * pixels * np.log2(4 * pixels) + 2e4
    if count > _LEAST_GRIDDED:  # Neither's data then fit in the cache.
        low_rank, nufft = low_rank + 1.1 * count * (rank_y + rank_x), nufft + 30 * count
    costs: dict[Any, float] = {
        RealNufft: nufft,
        _plan: low_rank,
        Gridded: Gridded.nanoseconds(shape, rates, tolerance),
    }
    if 8 * count * (rank_y + rank_x) > _MOST_PLAN_BYTES:
        del costs[_plan]
    if not _LEAST_GRIDDED < count < _MOST_GRIDDED:
        del costs[Gridded]
    return min(costs, key=costs.__getitem__)


def _plan(shape: tuple[int, int], rates: tuple[Floats, Floats], tolerance: float) -> dtft.Plan:
    (basis_y, fringes_y), (basis_x, fringes_x) = map(_factorise, shape, rates, [tolerance] * 2)

    def largest_per_tile(basis: Floats, fringes: Floats) -> Floats:
        terms = np.maximum(fringes.max(axis=(0, 3)), -fringes.min(axis=(0, 3))) * abs(basis).max(2)
        return terms.reshape(2, -1, dtft.TILE).sum(axis=2).max(axis=0)

    # The terms fall off along both axes, so the far corner of the bilinear form is negligible.
    sizes = np.outer(largest_per_tile(basis_y, fringes_y), largest_per_tile(basis_x, fringes_x))
    needed = (sizes > tolerance / 16) * np.arange(1, sizes.shape[1] + 1)
    widths = dtft.TILE * needed.max(axis=1)
    return dtft.Plan(basis_y, basis_x, fringes_y, fringes_x, widths, shape, len(rates[0]))


def _factorise(size: int, rates: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Return bases for the cosines and sines over half an axis, and each baseline's terms."""
    offsets = np.arange((size + 1) // 2) - (size - 1) / 2
    highest = np.abs(rates).max()
    probes = int(highest * size / 2) + 48
    probed = waves(offsets, highest * np.cos(np.linspace(0, np.pi / 2, probes))).T
    rank, residual = 0, np.stack([probed.real, probed.imag])
    vectors = np.linalg.svd(residual, full_matrices=False)[2]
    while rank < vectors.shape[1] and np.abs(residual).max() > tolerance / 4:
        tile = vectors[:, rank : rank + dtft.TILE]
        residual = residual - residual @ tile.mT @ tile
        rank += dtft.TILE
    basis = np.zeros((2, rank, len(offsets)))
    basis[:, : vectors.shape[1]] = vectors[:, :rank]

    blocks = -(-len(rates) // _MOST_LANES)
    lanes = dtft.VECTOR * -(-len(rates) // (dtft.VECTOR * blocks))
    fringes = np.zeros((blocks, 2, rank, lanes))
    for block in range(blocks):
        own = waves(offsets, rates[block * lanes : (block + 1) * lanes])
        fringes[block, :, :, : own.shape[1]] = basis @ [own.real, own.imag]
    return basis, fringes
