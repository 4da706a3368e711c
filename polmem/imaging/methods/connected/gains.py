"""Self-calibration of a connected array, whose gains are 1 unless the data call for others.

Gains are adopted if they lower χ² by over 2n, where n counts their real numbers (Akaike's
criterion). Later ones must lower it by a tenth of that. They are divided by their median amplitude,
so that the flux scale stays that of the data.
"""

from dataclasses import dataclass, replace

import numpy as np

from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.fourier.operator import FourierOperator
from polmem.imaging.settings.requested import Settings
from polmem.imaging.terms.gains import first_gains
from polmem.instrument.selfcal import SelfCalibration

_CHI2_PER_GAIN = 2.0  # what gains must save, to be more than noise (Akaike 1974)


@dataclass(frozen=True, eq=False)
class AntennaGains:
    """The gains, once they have been ``solved``."""

    solved: SelfCalibration | None = None

    def removed_from(self, data: Observation) -> Observation:
        """Return the calibrated data."""
        if self.solved is None:
            return data
        factors = self.solved.factors[:, None]
        return replace(
            data, correlations=data.correlations / factors, sigma=data.sigma / abs(factors)
        )

    def solve_if_better(
        self, data: Observation, image: Image, given: Settings
    ) -> "AntennaGains | None":
        """Return other gains, if they take the ``image`` to the data clearly better than these."""
        operator = FourierOperator(image.grid, data.u, data.v, tolerance=1e-6, once=True)
        model = operator.forward(image.i)
        gains = first_gains(data, model, 0.0, given).with_phases(model).learned()
        old, new = (
            gains.weights @ np.abs(each * model - data.stokes_i) ** 2
            for each in (1 if self.solved is None else self.solved.factors, gains.factors)
        )
        # Once gains are in use, their share of the noise has been fitted already.
        threshold = _CHI2_PER_GAIN if self.solved is None else _CHI2_PER_GAIN / 10
        if old - new < threshold * gains.logs.size:
            return None
        # The flux scale stays that of the data, or each round would move it by the image's error.
        level = np.median(np.abs(gains.factors))
        logs = gains.logs - [[np.log(level) / 2], [0]]
        return AntennaGains(replace(gains, logs=logs, factors=gains.factors / level))
