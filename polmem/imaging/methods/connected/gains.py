"""Self-calibration of a connected array, whose gains are taken as 1 until the data object."""

from dataclasses import dataclass, replace

import numpy as np

from polmem.core.columns import Complexes
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.fourier.operator import FourierOperator
from polmem.instrument.selfcal import SelfCalibration

_CHI2_PER_GAIN = 2.0  # what gains must save, to be more than noise (Akaike 1974)


@dataclass(frozen=True, eq=False)
class AntennaGains:
    """Each sample's g₁·conj(g₂), and each antenna's ``scatter``; neither, until they are solved."""

    factors: Complexes | None = None
    scatter: dict[str, float] | None = None

    def removed_from(self, data: Observation) -> Observation:
        """Return the calibrated data."""
        if self.factors is None:
            return data
        factors = self.factors[:, None]
        return replace(
            data, correlations=data.correlations / factors, sigma=data.sigma / abs(factors)
        )

    def better(
        self, data: Observation, image: Image, scatter: float | dict[str, float] | None
    ) -> "AntennaGains | None":
        """Return other gains, if they take the ``image`` to the data clearly better than these."""
        operator = FourierOperator(image.grid, data.u, data.v, tolerance=1e-6, once=True)
        model = operator.forward(image.i)
        gains = SelfCalibration.of(data, model, scatter=scatter).with_phases(model).learned()
        old, new = (
            gains.weights @ np.abs(each * model - data.stokes_i) ** 2
            for each in (1 if self.factors is None else self.factors, gains.factors)
        )
        # Once gains are in use, their share of the noise has been fitted already.
        toll = _CHI2_PER_GAIN if self.factors is None else _CHI2_PER_GAIN / 10
        if old - new < toll * gains.logs.size:
            return None
        # The flux scale stays that of the data, or each round would move it by the image's error.
        factors = gains.factors / np.median(np.abs(gains.factors))
        return AntennaGains(factors, gains.scatter_by_station)
