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
    """An image, with all that is needed to judge it and to make it again.

    `polmem.reconstruct` returns one, and `polmem.read_result` reads one from a file.

    Attributes
    ----------
    image : Image
        The unrestored image, in Jy per pixel. For CLEAN it holds the components.
    beam : Beam
        The Gaussian that was fitted to the dirty beam.
    data : Observation
        The visibilities as they were fitted: cut, averaged, deblurred, and with any noise floor.
    requested : Settings
        The settings that were given. With the same input they repeat the run.
    settings : Settings
        All the settings, whether given or chosen.
    reasons : dict of str to str
        The reason for each setting that was chosen.
    chi2 : dict of str to float
        The reduced χ² of each data term, against the errors in ``data``.
    chi2_file : dict of str to float
        The same against the file's own errors, with no floor and no rescaling.
    history : tuple
        How χ² fell during the run. Each entry has a ``stage``, ``evaluations`` and ``chi2``.
    evaluations : int
        How often the objective was evaluated.
    seconds : float
        The time spent in the optimiser, without compilation.
    warnings : tuple of str
        A sentence on each thing that deserves a second look.
    stopped : bool
        Whether the callback ended the run early.
    residual : Image or None
        The dirty image of what the image leaves of the data, after the stations' gains, in Jy per
        pixel of the fitted beam. It is naturally weighted, or for CLEAN has CLEAN's weights.
    plan : Plan or None
        How the fit started, which sky it had and which Jones terms, with the reasons.
    jones : tuple of JonesSolution
        Each Jones term that was solved before the image, by itself. ``gains`` and ``rl_gains``
        include some of them, so do not apply both.
    outliers : Outliers or None
        The samples that were given no weight, if there were any.
    gains : Gains or None
        The stations' gains, with any offsets between IFs and any wander within an average. The
        default method has them unless ``selfcal`` is off, and the others if it is on.
    leakage : Leakage or None
        The stations' D-terms, if they were needed, asked for or given.
    rl_gains : RLGains or None
        The stations' R/L gains, if they were needed or asked for.
    circular : CircularStatistics or None
        With the option ``circular``, whether Stokes V is detected and how large it may be.
    samples : tuple of Image
        With the option ``samples``, other unrestored images that the data allow, aligned with
        ``image``.
    movie : Movie or None
        With the option ``frames``, the unrestored frames, of which ``image`` is the mean.
    residual_statistics : ResidualStatistics or None
        The noise to quote, the dynamic range, and the rms and the peak of ``residual``.
    residual_tables : ResidualTables or None
        The residuals of the visibilities, by baseline and by station.
    prediction : Prediction or None
        How well the image predicts baselines that it was not shown. It is None for a stopped run,
        and if the array has too few baselines to spare any.
    islands : tuple of Island or None
        The patches of emission that lie apart from the brightest, each with its significance. It is
        None for a stopped run.
    custom_terms : tuple of str
        The class names of the terms that you added.
    provenance : Provenance
        Where the input came from.
    checksum : str
        The input's `Observation.checksum`.
    versions : dict of str to str
        The versions of the software that made the result.

    Examples
    --------
    >>> import polmem
    >>> obs = polmem.simulate("crescent", "EHT2017", cadence="40min")
    >>> result = polmem.reconstruct(obs, fov="128uas", npix=32, starts=8)
    >>> sorted(result.chi2)
    ['amplitude', 'closure_phase', 'ratio']
    >>> result.write("crescent.fits")
    >>> polmem.read_result("crescent.fits").settings.npix
    32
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
        """The image that predicts the data. It is ``image``, dimmed by any ``primary_beam``."""
        fwhm = self.settings.primary_beam
        return self.image if fwhm is None else attenuated(self.image, fwhm)

    def restored(self, scale: float | None = None, *, residuals: bool = False) -> Image:
        """Convolve the image with the fitted beam, or with a multiple of it.

        Parameters
        ----------
        scale : float, optional
            The size of the restoring beam over that of the fitted beam. The default is the paper's:
            0.5, or 1 for CLEAN. With 0 the image is returned unrestored.
        residuals : bool, default False
            Whether to add the residual image. That has a meaning at the full beam only, so
            ``scale`` must be 1.

        Returns
        -------
        Image
            The restored image, with its ``beam`` set. It is in Jy per pixel, and is written to FITS
            in Jy per beam.

        Examples
        --------
        >>> import polmem
        >>> obs = polmem.simulate("crescent", "EHT2017", cadence="40min")
        >>> result = polmem.reconstruct(obs, fov="128uas", npix=32, starts=8)
        >>> print(f"{result.restored().beam.major / result.beam.major:.1f}")
        0.5
        >>> result.restored(1.0, residuals=True).write("restored.fits")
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
        """Find the errors of I, m and χ in each pixel of the restored image, from the samples.

        Parameters
        ----------
        scale : float, optional
            The size of the restoring beam over that of the fitted beam. The default is that of
            `restored`. It cannot be 0.

        Returns
        -------
        ErrorMaps
            The restored image and its 1σ errors.

        Raises
        ------
        OptionError
            If the result was made without the option ``samples``.
        """
        if (beam := self.restored(scale).beam) is None:
            raise OptionError("Errors have a meaning at some beam only, so scale cannot be 0.")
        return error_maps(self.image, self.samples, beam)

    def calibrate(self, obs: Observation) -> Observation:
        """Divide the instrument that this run solved for out of some data.

        Samples that have no solution are left out, with a warning. Data of other times or of
        another band than the run's get only the corrections that the settings asked for.

        Parameters
        ----------
        obs : Observation
            The data, usually those that were imaged.

        Returns
        -------
        Observation
            The calibrated data. They are not averaged or deblurred, and keep their outliers.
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
        """Write a Python program that repeats the run.

        Returns
        -------
        str
            The program. A comment names anything that you must supply, such as a mask.
        """
        return upward.program(self)

    def summary(self) -> str:
        """Describe the run in words and figures.

        Returns
        -------
        str
            The plan, the settings with their reasons, the table of χ² and any warnings.
        """
        return upward.summary(self)

    def write(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write one FITS file, with the image as a cube and all the rest in extensions.

        Parameters
        ----------
        path : str or path-like
            The file to write. `polmem.read_result` reads it back.
        overwrite : bool, default False
            Whether to replace a file that exists.
        """
        upward.write_result(self, path, overwrite=overwrite)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/html": upward.result_html(self), "text/plain": self.summary()}
