"""What is solved of the instrument before there is an image, and the outliers that this shows.

1. Solve the Jones terms that the data call for, and divide them out.
2. Leave out the samples that disagree with the other hand and IFs, or with their neighbours in
   time.
3. Remove any saved D-terms, or keep the intra-site baselines for solving them later.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from polmem.calibration.chain import solve_chain, solve_wander
from polmem.calibration.comparison import Bins
from polmem.calibration.leakage import intra_site
from polmem.calibration.outliers import Outliers, find_outliers
from polmem.calibration.rl_gains import check_hands
from polmem.core.columns import Bools
from polmem.core.errors import warn
from polmem.core.observation import Observation
from polmem.data import averaging
from polmem.imaging.prepare.bins import coherent_band, unsmeared_seconds, unsmeared_width
from polmem.imaging.prepare.coverage import is_connected
from polmem.imaging.prepare.feeds import Feeds
from polmem.imaging.settings.plan import forced, ruled_out
from polmem.imaging.settings.requested import ROBUST
from polmem.instrument.chain import JonesSolution, without_term
from polmem.instrument.products import as_rl_gains
from polmem.instrument.solutions import RLGains, without_d_terms
from polmem.instrument.terms import BEFORE_IMAGING, JonesTerm, Wander

# Samples are compared within bins that do not smear a source so many fringes out. Most of a jet's
# flux lies nearer, while a connected array's source may fill its field.
_FRINGES, _CONNECTED_FRINGES = 14, 128
_MANY_OUTLIERS = 0.05  # of the samples: more draws a warning


@dataclass(frozen=True, eq=False)
class Calibration:
    """The ``feeds``, the ``solutions`` of the terms that the data called for, and the ``outliers``.

    Attributes:
        tried: The names of the terms that could have been solved.
        rl_gains: The solutions' ratios of the hands, multiplied out.
        intra_site: The baselines within a site, which say most of the D-terms.
    """

    feeds: Feeds
    tried: tuple[str, ...] = ()
    solutions: tuple[JonesSolution, ...] = ()
    rl_gains: RLGains | None = None
    outliers: Outliers | None = None
    intra_site: Observation | None = None

    def solve(
        self, data: Observation, whole: Observation, own: Sequence[JonesTerm], limit: float
    ) -> tuple[Self, Observation]:
        """Solve on ``data``, which are part of the ``whole`` on circular feeds, and correct them.

        The user's ``own`` terms come last. Baselines under ``limit`` lie within a site.
        """
        feeds, given, off = self.feeds, self.feeds.given, ruled_out(self.feeds.given)
        if given.circular:
            check_hands(data)
        terms = [*(term for term in BEFORE_IMAGING if term.name not in off), *own]
        terms = [term for term in terms if feeds.solved or not term.on_feeds or term in own]
        radius = (_CONNECTED_FRINGES if is_connected(data) else _FRINGES) / data.uv_distance.max()
        bins = Bins(unsmeared_seconds(data, radius), unsmeared_width(data, radius)[0])
        solutions = solve_chain(terms, data, bins, whole, forced(given))
        for solution in solutions:
            data = without_term(data, solution)
        tried = tuple(term.name for term in (*terms, Wander()) if term.name not in off)
        found = replace(
            self, tried=tried, solutions=tuple(solutions), rl_gains=as_rl_gains(solutions, whole)
        )
        if given.method in ROBUST and given.outliers is not False:
            found, data = found._without_outliers(data, bins, radius)
        if feeds.solved:
            found = replace(found, intra_site=intra_site(data, limit))
        elif feeds.leakage is not None:
            data = without_d_terms(data, feeds.leakage)
        for sentence in feeds.warnings(data, found.rl_gains, [each.name for each in solutions]):
            warn(sentence)
        return found, data

    def remove_wander(
        self, data: Observation, bins: Bins
    ) -> tuple[Observation, JonesSolution | None]:
        """Take out the gains that wander within the ``bins``, if they do, and return them too."""
        wander = solve_wander(data, bins) if Wander.name in self.tried else None
        return data if wander is None else without_term(data, wander), wander

    def without(self, data: Observation, chosen: Bools) -> tuple[Self, Observation]:
        """Count the ``chosen`` samples among the outliers, and return the others."""
        if not chosen.any():
            return self, data
        outliers = Outliers.of(data, chosen, self.outliers)
        return replace(self, outliers=outliers), data.take(~chosen)

    def _without_outliers(
        self, data: Observation, bins: Bins, radius: float
    ) -> tuple[Self, Observation]:
        """Judge each sample by the other hand and IFs, then each integration by its neighbours."""
        if self.feeds.given.method == "closure":  # Its gains may differ from sample to sample.
            return self.without(data, find_outliers(data, ("hands",), bins))
        bad = find_outliers(data, ("hands", "ifs"), bins)
        # Only one further copy of the data is held at a time, since each may take a gigabyte.
        bad[~bad] = self._outliers_in_time(data.take(~bad) if bad.any() else data, bins, radius)
        found, data = self.without(data, bad)
        if (outliers := found.outliers) and len(outliers) - len(
            self.outliers or ()
        ) > _MANY_OUTLIERS * outliers.total:
            warn(
                f"{len(outliers) / outliers.total:.0%} of the samples are outliers, and have no "
                "weight: look at the data, or keep them with outliers=False."
            )
        return found, data

    def _outliers_in_time(self, data: Observation, bins: Bins, radius: float) -> Bools:
        bins = bins._replace(channels=coherent_band(data, radius)[0])
        rows = self.remove_wander(averaging.merge(data, 0.0, bins.channels), bins)[0]
        bad = find_outliers(rows, ("hands", "times"), bins)
        return bad[averaging.sample_groups(data, 0.0, bins.channels)]
