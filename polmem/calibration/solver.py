"""The one solver of Jones terms that need no image: Gauss-Newton steps, with the sky left free.

    cost = ½ Σ w |V − J₁ C J₂ᴴ|² + Σ (5/2) log(1 + x²/4s²).

V is a sample's 2 × 2 products, and C the free sky of its group in the `Comparison`, which also
gives the weights w. J is the term's matrix at the values x. The scale s of each parameter's prior
is learned on the way (MacKay 1992). A term that the data do not call for is not solved at all, and
so changes nothing.
"""

import numpy as np
from scipy.linalg import cholesky, lapack

from polmem.calibration.comparison import Bins, Comparison, GroupResiduals
from polmem.core.columns import Bools, Complexes, Floats, Ints, for_kernel, ranks
from polmem.core.observation import Observation
from polmem.data import averaging
from polmem.data.tails import TAILS
from polmem.instrument.chain import JonesSolution, Segments, feed_angles
from polmem.instrument.jones import apply_jones, on_the_sky
from polmem.instrument.terms import JonesTerm
from polmem.kernels import elimination

_LEAST_FLOOR = 0.003  # errors that belong to a baseline are seldom smaller
_UNEXPLAINED = 0.3  # a floor above this is a loss of coherence, which amplitudes would imitate
_SIGMAS, _LONE_SIGMAS = 5.0, 6.0  # of the gradient on all the values together, or on any one
_LONE_SIZE = 10.0  # one value this many times the negligible rms is not negligible
_MOST_STEPS, _LONGEST_STEP = 30, 0.7
_CONVERGED = 0.2  # the rms step, over the values' errors
_LEARNING_STEPS = 2
_RIDGE = 1e-14  # of the trace: eliminating the sky leaves so much rounding
_FIXED_SCALE = 1e-6  # the scale of a prior that holds its parameter at zero


def solve_term(
    term: JonesTerm, data: Observation, bins: Bins, segments: Segments, *, forced: bool = False
) -> JonesSolution | None:
    """Return the term's values in each of the ``segments``, if the ``data`` call for it.

    A ``forced`` term is solved whenever there is anything to compare.
    """
    comparison = Comparison(data, term.compares, bins)
    if comparison.empty:
        return None
    problem = _Problem(term, comparison, segments)
    values, scales = np.zeros(problem.shape), np.array([each.size for each in term.parameters])
    phases, misfit = np.array([each.phase for each in term.parameters]), None
    for number in range(_MOST_STEPS):
        misfit = comparison.fit_sky(_LEAST_FLOOR, problem.matrices(values), misfit)
        system = _System(problem, values, misfit)
        if not (number or forced or system.is_significant()):
            return None
        best, errors, scales = system.solve(scales)
        if not (number or forced or problem.exceeds_negligible(best).any()):
            return None
        step = best - values
        longest = np.abs(step).max(axis=(1, 2), keepdims=True)
        values = values + step / np.maximum(longest / _LONGEST_STEP, 1)
        values = np.where(phases, (values + np.pi) % (2 * np.pi) - np.pi, values)
        moves = (step / errors)[problem.seen] ** 2
        if moves.mean() < _CONVERGED**2 and longest.max() < _LONGEST_STEP / 10:
            break
    assert misfit is not None
    kept = (phases | (misfit.floor < _UNEXPLAINED)) & (forced | problem.exceeds_negligible(values))
    return problem.solution(values * kept, errors) if kept.any() else None


class _Problem:
    """Where each sample's values lie among all of them, (blocks, slots, parameters).

    No group of the comparison spans two blocks, so each block has a small matrix of its own. A slot
    is one station in one segment. After the stations comes one more, for what they all share.
    """

    def __init__(self, term: JonesTerm, comparison: Comparison, segments: Segments) -> None:
        self.term, self.comparison, self.segments = term, comparison, segments
        data, (seconds, channels) = comparison.data, comparison.bins
        self.shares = np.array([each.shared for each in term.parameters])
        self.free = np.array([each.size > 0 for each in term.parameters])
        names = np.array([each.name for each in term.parameters])
        self.alike = names == names[:, None]
        interval, band = segments.places(data.time, data.frequency)
        time_block, row = _blocks(interval, averaging.time_bins(data, seconds), segments.times)
        bands = averaging.frequency_bins(data, channels)
        band_block, column = _blocks(band, bands, segments.frequencies)
        self._stations = len(data.stations) if term.by_station else 1
        width = self._stations + bool(self.shares.any())
        slots = (row.max() + 1) * (column.max() + 1) * width
        block = time_block[:, None] * (band_block.max() + 1) + band_block
        self.shape = int(block.max()) + 1, int(slots), len(term.parameters)
        self._first = block * slots + (row[:, None] * (column.max() + 1) + column) * width

        pairs = np.stack([data.station1, data.station2])
        ends = ranks(pairs) * term.by_station
        ends = np.vstack([ends, np.full((int(self.shares.any()), len(data)), self._stations)])
        self.slots = self._first[interval, band] + ends
        self.seen = np.zeros(self.shape[:2], dtype=bool)
        self.seen.flat[self.slots[:2]] = True
        self._angles = feed_angles(data)[data.stamp, pairs] if term.on_feeds else None

    def matrices(self, values: Floats) -> Complexes:
        """Return those at both ends of each sample."""
        return self._at_the_ends(self.term.matrices(self._with_shared(values)))

    def slopes(self, values: Floats) -> list[Complexes]:
        """Return their derivatives by each free parameter."""
        slopes = self.term.slopes(self._with_shared(values))
        return [self._at_the_ends(slopes[:, k]) for k in np.flatnonzero(self.free)]

    def exceeds_negligible(self, values: Floats) -> Bools:
        """Return whether each parameter, or any other of its name, is large enough to matter."""
        sizes = values[self.seen] / [
            max(each.negligible, _FIXED_SCALE) for each in self.term.parameters
        ]
        large = (np.mean(sizes**2, axis=0) > 1) | (np.abs(sizes).max(axis=0) > _LONE_SIZE)
        return large @ self.alike

    def solution(self, values: Floats, errors: Floats) -> JonesSolution:
        """Return the stations' own values, without those that they share."""
        stations = self.comparison.data.stations
        slots = self._first[..., None] + np.arange(len(stations)) * self.term.by_station
        values, errors = (each.reshape(-1, self.shape[2])[slots] for each in (values, errors))
        errors[~self.seen.flat[slots]] = np.inf
        return JonesSolution.of(self.term, values, stations, self.segments, errors)

    def _with_shared(self, values: Floats) -> Floats:
        if self.shares.any():
            values = values.reshape(-1, self._stations + 1, self.shape[2])
            values = values + values[:, -1:] * self.shares
        return values.reshape(-1, self.shape[2])

    def _at_the_ends(self, matrices: Complexes) -> Complexes:
        ends = matrices[self.slots[:2]]
        return ends if self._angles is None else on_the_sky(ends, self._angles)


class _System:
    """The normal equations of the free parameters about some values, with the sky eliminated."""

    def __init__(self, problem: _Problem, values: Floats, misfit: GroupResiduals) -> None:
        self._problem, self._misfit, self._values = problem, misfit, values[..., problem.free]
        (first, second), count = problem.matrices(values), self._values.shape[2]
        slopes = np.empty((count, len(problem.slots), *misfit.sky.shape), dtype=np.complex128)
        for own, (near, far), shares in zip(
            slopes, problem.slopes(values), problem.shares[problem.free], strict=True
        ):
            own[0], own[1] = (
                apply_jones(misfit.sky, near, second),
                apply_jones(misfit.sky, first, far),
            )
            if len(own) > 2:
                own[2] = shares * (own[0] + own[1])
        self._slopes = slopes.reshape(-1, misfit.sky.size)
        columns = problem.slots * count + np.arange(count)[:, None, None]
        self._columns = columns.reshape(len(self._slopes), -1)

    def is_significant(self) -> bool:
        """Whether the gradient on the stations' values is larger than noise would give."""
        rhs, whole, absorbed = self._sums(np.empty((0, self._values[0].size)))
        own = np.repeat(self._problem.seen.ravel(), self._values.shape[2])
        measured = own & (whole - absorbed > 1e-6 * whole)
        squares = rhs[measured] ** 2 / (whole - absorbed)[measured]
        together = np.sum(squares - 1) > _SIGMAS * np.sqrt(2 * len(squares))
        return bool(together or squares.max(initial=0) > _LONE_SIGMAS**2)

    def solve(self, scales: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the best values and their errors, and the scales of the priors that suit them."""
        problem, best, free = self._problem, self._values, self._problem.free
        normal = np.zeros((len(best), best[0].size, best[0].size))
        rhs = self._sums(normal.reshape(best.size, -1))[0].reshape(len(best), -1)
        own, sizes = problem.seen[..., None], scales[free]
        alike = problem.alike[np.ix_(free, free)]
        least = np.array([each.negligible / 10 + _FIXED_SCALE for each in problem.term.parameters])[
            free
        ]
        target = rhs + (normal @ best.reshape(len(best), -1, 1))[..., 0]
        for _ in range(_LEARNING_STEPS):
            # What the stations share has a prior that binds nothing.
            precision = np.where(own, (TAILS + 1) / (TAILS * sizes**2 + best**2), 1.0)
            solved = map(_solve_block, normal, precision.reshape(target.shape), target)
            best, variance = np.swapaxes(list(solved), 0, 1).reshape(2, *best.shape)
            squares = own * (TAILS + 1) * best**2 / (TAILS + (best / sizes) ** 2)
            measured = own * (1 - precision * variance)
            squares, measured = (each.sum(axis=(0, 1)) @ alike for each in (squares, measured))
            sizes = np.clip(np.sqrt(squares / np.maximum(measured, 1e-9)), least, np.pi / 2)
        values, errors, scales = np.zeros(problem.shape), np.ones(problem.shape), scales.copy()
        # Each error holds the other stations still, and so leaves out what only a prior decides.
        errors[..., free] = (np.einsum("bii->bi", normal).reshape(best.shape) + precision) ** -0.5
        values[..., free], scales[free] = best, sizes
        return values, errors, scales

    def _sums(self, normal: Floats) -> Floats:
        """Fill in any ``normal``, and return the right-hand side and two diagonals."""
        misfit, sums = self._misfit, np.zeros((3, self._values.size))
        response, residuals = (
            for_kernel(each, np.complex128).ravel() for each in (misfit.response, misfit.residuals)
        )
        rows = misfit.weights.ravel(), response, residuals, *self._problem.comparison.in_order
        elimination.accumulate(self._slopes, self._columns, *rows, sums, normal)
        return sums


def _solve_block(normal: Floats, precision: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Return the solution under a prior, and its variances. Most blocks have many empty slots."""
    used, best, variance = normal.diagonal() > 0, np.zeros(len(target)), 1 / precision
    if used.any():
        matrix = normal[used][:, used]
        matrix.flat[:: len(matrix) + 1] += precision[used] + _RIDGE * matrix.trace()
        upper = cholesky(matrix.T, overwrite_a=True, check_finite=False)
        root = lapack.dtrtri(upper, overwrite_c=True)[0]
        best[used], variance[used] = root @ (target[used] @ root), np.einsum("ij,ij->i", root, root)
    return best, variance


def _blocks(segment: Ints, group: Ints, spans: Floats) -> tuple[Ints, Ints]:
    """Join the segments that any group spans. Return each one's block, and its place in that."""
    low, high = np.full(group.max() + 1, len(spans)), np.zeros(group.max() + 1, dtype=np.int64)
    np.minimum.at(low, group, segment)
    np.maximum.at(high, group, segment)
    opened, closed = (np.bincount(each + 1, minlength=len(spans) + 2) for each in (low, high))
    begins: Bools = np.cumsum(opened - closed)[: len(spans)] <= 0
    block = np.cumsum(begins) - 1
    return block, np.arange(len(spans)) - np.flatnonzero(begins)[block]
