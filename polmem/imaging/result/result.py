"""An image, with all that is needed to judge it and to make it again."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import version
from os import PathLike
from platform import python_version
from typing import Any

from polmem import upward
from polmem.calibration.outliers import Outliers
from polmem.core.beam import Beam
from polmem.core.errors import OptionError, warn
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.parsers import number, within
from polmem.core.provenance import Provenance
from polmem.imaging.methods.circular import CircularStatistics
from polmem.imaging.result.error_maps import ErrorMaps, error_maps
from polmem.imaging.result.residuals import ResidualStatistics
from polmem.imaging.result.tables import ResidualTables
from polmem.imaging.settings.plan import Plan
from polmem.imaging.settings.requested import Settings
from polmem.imaging.solve.islands import Island
from polmem.imaging.solve.prediction import Prediction
from polmem.imaging.solve.progress import Step
from polmem.instrument.chain import ONE_HOUR, JonesSolution
from polmem.instrument.primary_beam import attenuated
from polmem.instrument.products import unmerged
from polmem.instrument.solutions import Gains, Leakage, RLGains, gain_coverage, without_feed_errors
from polmem.variability.movie import Movie
from polmem.version import __version__

_version = cache(version)


def current_versions() -> dict[str, str]:
    """Return the versions of the software that a result depends on."""
    libraries = {name: _version(name) for name in ("numpy", "scipy", "numba", "astropy")}
    return {"polmem": __version__, "python": python_version(), **libraries}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """What `polmem.reconstruct` returns.

    Attributes:
        image: The unrestored image; for CLEAN, its components.
        beam: The fitted beam.
        data: The visibilities as they were fitted: cut, averaged, deblurred, with any noise floor.
        requested: The settings that were given. With the same input they repeat the run.
        settings: All the settings, given or chosen.
        reasons: For each setting that was chosen, why.
        chi2: The reduced χ² of each data term, against the errors in ``data``.
        chi2_file: The same against the file's own errors, with no floor and no rescaling.
        prediction: How well the image predicts baselines that it was not shown. It is None for a
            stopped run, and if the array has too few baselines to spare any.
        islands: The patches of emission that lie apart from the brightest, each with its
            significance. It is None for a stopped run.
        history: χ² as the run went.
        evaluations: How often the objective was evaluated.
        seconds: The time in the optimiser, compilation excluded.
        warnings: What deserves a second look.
        stopped: Whether the callback ended the run early.
        residual: The dirty image of what the image leaves of the data, after the stations' gains,
            in Jy per pixel of the fitted beam. It is naturally weighted, or as CLEAN's was.
        residual_statistics: The noise to quote, the dynamic range, and its rms and peak.
        residual_tables: The residuals of the visibilities, by baseline and by station.
        plan: How the fit started, which sky it had and which Jones terms, with the reasons.
        gains: The stations' gains, with any offsets between IFs and any wander within an average.
            The default method has them unless ``selfcal`` is off, and the others if it is on.
        leakage: The stations' D-terms, if they were needed, asked for or given.
        rl_gains: The stations' R/L gains, if they were needed or asked for.
        jones: Each term that was solved before the image, by itself.
        outliers: The samples that were given no weight, if there were any.
        circular: With ``circular``, whether Stokes V is detected, and how large it may be.
        samples: With ``samples``, other unrestored images that the data allow, aligned with this.
        movie: With ``frames``, the unrestored frames, of which the image is the mean.
        custom_terms: The class names of the terms that the user added.
        provenance: Where the input came from.
        checksum: The input's `Observation.checksum`.
        versions: The software that made the result.
    """

    image: Image
    beam: Beam
    data: Observation
    requested: Settings
    settings: Settings
    reasons: Mapping[str, str]
    chi2: Mapping[str, float]
    chi2_file: Mapping[str, float]
    history: tuple[Step, ...]
    evaluations: int
    seconds: float
    warnings: tuple[str, ...] = ()
    stopped: bool = False
    residual: Image | None = None
    plan: Plan | None = None
    jones: tuple[JonesSolution, ...] = ()
    outliers: Outliers | None = None
    gains: Gains | None = None
    leakage: Leakage | None = None
    rl_gains: RLGains | None = None
    circular: CircularStatistics | None = None
    samples: tuple[Image, ...] = ()
    movie: Movie | None = None
    residual_statistics: ResidualStatistics | None = None
    residual_tables: ResidualTables | None = None
    prediction: Prediction | None = None
    islands: tuple[Island, ...] | None = None
    custom_terms: tuple[str, ...] = ()
    provenance: Provenance
    checksum: str
    versions: Mapping[str, str] = field(default_factory=current_versions)

    def __repr__(self) -> str:
        fits = ", ".join(f"{name} {value:.3g}" for name, value in self.chi2_file.items())
        return f"<Result of method {self.settings.method}: {self.image!r}, file's χ²: {fits}>"

    @property
    def apparent(self) -> Image:
        """The image that predicts the data: with a ``primary_beam``, dimmed by it."""
        fwhm = self.settings.primary_beam
        return self.image if fwhm is None else attenuated(self.image, fwhm)

    def restored(self, scale: float | None = None, *, residuals: bool = False) -> Image:
        """Return the image convolved with ``scale`` times the fitted beam.

        The default is the paper's: half the beam, or all of it for CLEAN. ``residuals`` adds
        the residual image, which has a meaning at the full beam only.
        """
        if scale is None:
            scale = 1.0 if self.settings.method == "clean" else 0.5
        scale = within(number, 0)(scale, "scale")
        image = self.image.restore(self.beam.scaled(scale)) if scale else self.image
        if not residuals:
            return image
        if self.residual is None:
            raise OptionError("This result was saved before results had residuals.")
        if scale != 1:
            raise OptionError(f"Residuals can be added at the full beam only, not at {scale:g}.")
        p = None if image.p is None or self.residual.p is None else image.p + self.residual.p
        v = None if image.v is None or self.residual.v is None else image.v + self.residual.v
        return replace(image, i=image.i + self.residual.i, p=p, v=v)

    def errors(self, scale: float | None = None) -> ErrorMaps:
        """Return the errors of I, m and χ in the image that `restored` gives, from the samples."""
        if (beam := self.restored(scale).beam) is None:
            raise OptionError("Errors have a meaning at some beam only, so scale cannot be 0.")
        return error_maps(self.image, self.samples, beam)

    def calibrate(self, obs: Observation) -> Observation:
        """Return ``obs`` with the instrument of this run divided out.

        Samples that have no solution are left out, with a warning. Data of other times or of
        another band than the run's get only the corrections that the settings asked for.
        """
        used, rl_gains, leakage, gains = self.settings, self.rl_gains, self.leakage, self.gains
        others: list[RLGains | JonesSolution] = [*unmerged(self.jones)]
        times = self.data.time
        same_track = times[0] - ONE_HOUR < obs.time[0] and obs.time[-1] < times[-1] + ONE_HOUR
        solved = [each.covers(obs) for each in (gains, rl_gains) if each]
        if not (all(solved) if solved else same_track):
            if gains and not used.selfcal and gain_coverage(gains, obs)[0].any():
                warn(
                    "The gains have no solution for some of these times or frequencies, so they "
                    "were not applied; result.gains.apply calibrates the samples that they cover."
                )
            others, gains = [], gains if used.selfcal else None
            rl_gains = rl_gains if used.circular else None
            leakage = leakage if used.leakage or used.dterms else None
        others[:0] = [rl_gains] if rl_gains else []
        obs = without_feed_errors(obs, used.derotated is not False, leakage, others)
        return obs if gains is None else gains.apply(obs)

    def code(self) -> str:
        """Return a Python program that repeats the run."""
        return upward.program(self)

    def summary(self) -> str:
        """Return the settings with their reasons, the χ² table and any warnings, as text."""
        return upward.summary(self)

    def write(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write one FITS file: the image as a cube, and all the rest in extensions."""
        upward.write_result(self, path, overwrite=overwrite)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/html": upward.result_html(self), "text/plain": self.summary()}
