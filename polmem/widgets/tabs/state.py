"""The studio's data and image at one moment, and all that follows from them."""

from dataclasses import dataclass, replace
from functools import cached_property

from polmem.calibration.gains import solve_gains
from polmem.core.columns import Bools
from polmem.core.errors import collected_warnings
from polmem.core.observation import Observation
from polmem.data.selection import laid_over
from polmem.imaging.result.result import Result
from polmem.instrument.solutions import Gains


@dataclass(frozen=True)
class State:
    """Equal states share their objects, so a tab redraws only when this changes.

    Attributes:
        obs: The data, less the flags.
        result: The last image of this source.
        calibrating: Whether to divide out the gains.
        prepared: Whether ``obs`` came from ``result``, and so has had its corrections.
        name: That of the open file.
    """

    obs: Observation
    result: Result | None
    calibrating: bool
    prepared: bool
    name: str

    @cached_property
    def rejected(self) -> Bools | None:
        """Which samples the run gave no weight. Data that came from it have lost those already."""
        if self.result is None or self.result.outliers is None or self.prepared:
            return None
        return self.result.outliers.among(self.obs)

    @cached_property
    def gains(self) -> Gains | None:
        """The run's own gains if it had these data, and otherwise those that its image implies."""
        result = self.result
        if result is None or not self.calibrating:
            return None
        if result.gains is not None and result.checksum == self.obs.checksum:
            return result.gains
        used = result.settings
        return solve_gains(
            self._deblurred(self._corrected),
            result.apparent,
            interval=used.solution_interval or used.average_time,
            channels=used.average_channels or False,
            noise_floor=used.noise_floor or 0.0,
            uv_min=used.uv_min,
            uv_max=used.uv_max,
        )

    @cached_property
    def calibrated(self) -> Observation:
        """The data to save: without the leakage and the gains, and the samples that have none."""
        with collected_warnings():  # The studio counts them itself.
            return self._corrected if self.gains is None else self.gains.apply(self._corrected)

    @cached_property
    def shown(self) -> Observation:
        """The data that the image should match, sample for sample with ``obs``."""
        return self._deblurred(laid_over(self.calibrated, self.obs))

    @cached_property
    def model(self) -> Observation | None:
        """The image's visibilities on the same samples."""
        return None if self.result is None else self.obs.predicted(self.result.apparent)

    @cached_property
    def _corrected(self) -> Observation:
        if self.result is None or self.prepared:
            return self.obs
        with collected_warnings():
            return replace(self.result, gains=None).calibrate(self.obs)

    def _deblurred(self, obs: Observation) -> Observation:
        kernel = None if self.result is None or self.prepared else self.result.settings.deblur
        return obs if kernel is None else obs.deblur(kernel)
