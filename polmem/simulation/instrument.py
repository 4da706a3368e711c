"""The instrument through which a simulated observation is made."""

from dataclasses import dataclass, replace

import numpy as np

from polmem.core.columns import Complexes
from polmem.core.observation import Observation
from polmem.instrument.chain import JonesSolution, feed_angles
from polmem.instrument.feeds import xy_matrices
from polmem.instrument.jones import (
    apply_jones,
    leakage_matrices,
    on_the_sky,
    rotation_matrices,
    split_hands,
)
from polmem.instrument.terms import diagonal


@dataclass(frozen=True, eq=False, kw_only=True)
class Instrument:
    """The gains and leakage of the stations during one simulated observation.

    `corrupt` returns one, so that a calibration can be checked against the truth. Make one yourself
    to inject values of your own. Stations are in the order of the observation's ``array``.

    Parameters
    ----------
    gains : complex ndarray
        The gains that both hands share, with shape (stamps, stations). Its rows are indexed by
        `polmem.Observation.stamp`.
    d_terms : complex ndarray
        D_R and D_L as fractions, with shape (stations, 2).
    derotated : bool, default True
        Whether the field rotation has been removed from the data.
    rl_gains : complex or complex ndarray, default 1
        The ratio of gains g_R/g_L. It is one number, one for each station, or an array with the
        shape of ``gains``.
    xy_gains : complex ndarray, optional
        The ratio g_X/g_Y of linear feeds, for each station. By default there is no such error.
    jones : tuple of JonesSolution, optional
        Any further Jones terms, which lie between the gains and the D-terms.
    """

    gains: Complexes
    d_terms: Complexes
    derotated: bool = True
    rl_gains: Complexes | complex = 1.0
    xy_gains: Complexes | None = None
    jones: tuple[JonesSolution, ...] = ()

    def matrices(self, obs: Observation) -> Complexes:
        """Return each station's Jones matrix at each time stamp.

        Parameters
        ----------
        obs : Observation
            The observation, which gives the times and the rotation of the feeds.

        Returns
        -------
        complex ndarray
            The matrices in the circular basis, with shape (stamps, stations, 2, 2).
        """
        angle = np.zeros(self.gains.shape)
        # Without leakage a rotation that is removed again cancels, and no mount need be known.
        if self.d_terms.any() or self.xy_gains is not None or not self.derotated:
            angle = feed_angles(obs)
        gains = self.gains[..., None] * split_hands(np.broadcast_to(self.rl_gains, angle.shape))
        jones = diagonal(gains)
        for solution in self.jones:
            jones = jones @ solution.by_stamp(obs)
        jones = jones @ on_the_sky(leakage_matrices(self.d_terms), angle)
        if self.xy_gains is not None:
            jones = on_the_sky(xy_matrices(self.xy_gains), angle) @ jones
        return jones if self.derotated else rotation_matrices(angle) @ jones

    def apply(self, obs: Observation) -> Observation:
        """Return what these stations would measure, given the true visibilities.

        Parameters
        ----------
        obs : Observation
            The true visibilities.

        Returns
        -------
        Observation
            The corrupted visibilities. No noise is added, and the errors are left as they are.
        """
        jones = self.matrices(obs)
        first, second = jones[obs.stamp, obs.station1], jones[obs.stamp, obs.station2]
        return replace(
            obs,
            correlations=apply_jones(obs.correlations, first, second),
            provenance=replace(obs.provenance, code=""),
        )
