"""How long a station's gain holds. Each interval of amplitude spans whole intervals of phase."""

from typing import NamedTuple

import numpy as np

from polmem.core.columns import Ints
from polmem.core.observation import Observation
from polmem.data import averaging


class Intervals(NamedTuple):
    """The seconds for which a gain's ``phase`` and ``amplitude`` hold; ``None`` leaves it open."""

    phase: float | None = None
    amplitude: float | None = None

    def numbered(self, data: Observation) -> tuple[Ints, Ints]:
        """Return each sample's interval of phase, and of amplitude, which spans whole ones.

        What is left open is one time stamp.
        """
        phase, amplitude = (
            data.stamp if not each else averaging.time_bins(data, each) for each in self
        )
        ends = np.diff(phase) > 0
        if self.amplitude is None or self.amplitude <= (self.phase or 0):
            return phase, phase
        ends |= np.diff(amplitude) > 0
        return np.append(0, np.cumsum(ends)), amplitude


OPEN = Intervals()
