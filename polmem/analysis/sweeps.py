"""The error of an image against its restoring beam, and against the signal-to-noise ratio."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polmem.analysis.fidelity import compare
from polmem.core.beam import Beam
from polmem.core.columns import Floats
from polmem.core.errors import DataError, OptionError
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.fourier.alignment import align
from polmem.imaging.reconstruction import reconstruct
from polmem.simulation.corruption import NO_CORRUPTION, corrupt

SCALES = tuple(step / 20 for step in range(1, 31))


@dataclass(frozen=True, eq=False, kw_only=True)
class Sweep:
    """The error of an image at each size of restoring beam, as `sweep_beam` returns it.

    Attributes
    ----------
    scales : ndarray
        The sizes of the restoring beam, as multiples of the beam that was given.
    nrmse_i : ndarray
        The normalized rms error (NRMSE) of Stokes I at each scale, as a fraction.
    nrmse_p : ndarray or None
        The same for P = Q + iU, or ``None`` if either image has no polarization.
    """

    scales: Floats
    nrmse_i: Floats
    nrmse_p: Floats | None

    def errors(self, plane: str = "i") -> Floats:
        """Return the errors of Stokes I or of the polarization.

        Parameters
        ----------
        plane : {"i", "p"}, default "i"
            Stokes I, or P = Q + iU.

        Returns
        -------
        ndarray
            The NRMSE at each of the ``scales``, as a fraction.
        """
        if plane not in ("i", "p"):
            raise OptionError(f"plane must be 'i' or 'p', not {plane!r}.")
        errors = self.nrmse_i if plane == "i" else self.nrmse_p
        if errors is None:
            raise DataError("The image or the truth has no polarization.")
        return errors

    def best(self, plane: str = "i") -> tuple[float, float]:
        """Find the restoring beam that gives the least error.

        Parameters
        ----------
        plane : {"i", "p"}, default "i"
            Whether to judge by Stokes I, or by P = Q + iU.

        Returns
        -------
        scale : float
            The best of the ``scales``.
        error : float
            The NRMSE at that scale, as a fraction.
        """
        errors = self.errors(plane)
        return float(self.scales[errors.argmin()]), float(errors.min())


def sweep_beam(
    image: Image, truth: Image, beam: Beam, *, scales: Iterable[float] = SCALES, slide: bool = True
) -> Sweep:
    """Restore an image with several sizes of beam, and compare each with the unblurred truth.

    This shows how much finer than the beam an image can be trusted. To see the error that the blur
    alone causes, give the truth as the image too.

    Parameters
    ----------
    image : Image
        The unrestored image to judge.
    truth : Image
        The true model.
    beam : Beam
        The beam to scale, which is usually the fitted one.
    scales : iterable of float, optional
        The multiples of ``beam`` to try. By default they run from 0.05 to 1.5 in steps of 0.05.
    slide : bool, default True
        Whether to `align` the image with the truth first. That is done once for all the scales.

    Returns
    -------
    Sweep
        The errors of I and P at each scale.
    """
    sizes = np.fromiter(scales, np.float64)
    if not (sizes.size and (sizes > 0).all() and np.isfinite(sizes).all()):
        raise OptionError("scales must be one or more positive numbers.")
    if slide:
        image = align(image, truth, beam=beam.scaled(0.5))
    errors = [compare(image, truth, beam=beam.scaled(s), smooth=False, slide=False) for s in sizes]
    return Sweep(
        scales=sizes,
        nrmse_i=np.array([error.nrmse_i for error in errors]),
        nrmse_p=None if errors[0].nrmse_p is None else np.array([e.nrmse_p for e in errors]),
    )


def sweep_snr(
    truth: Image,
    coverage: Observation,
    *,
    factors: Iterable[float] = (0.1, 1, 10),
    seed: int = 0,
    **options: Any,
) -> dict[float, Sweep]:
    """Image a model at several signal-to-noise ratios, and sweep the beam of each image.

    The simulated data have thermal noise only. Each image is passed to `sweep_beam`.

    Parameters
    ----------
    truth : Image
        The model to observe.
    coverage : Observation
        The observation whose baselines and errors are used. Its visibilities are ignored.
    factors : iterable of float, default (0.1, 1, 10)
        The multiples of the signal-to-noise ratio. The errors are divided by each in turn.
    seed : int, default 0
        The seed of the noise.
    **options
        Options of `polmem.reconstruct`. The field of view is that of ``truth`` unless they give
        another.

    Returns
    -------
    dict of float to Sweep
        The sweep for each factor, in multiples of the fitted beam of ``coverage``.
    """
    options = {"fov": truth.grid.fov} | options
    images = {
        factor: reconstruct(with_thermal_noise(truth, coverage, factor, seed), **options).image
        for factor in factors
    }
    return {factor: sweep_beam(image, truth, coverage.beam) for factor, image in images.items()}


def with_thermal_noise(
    truth: Image, coverage: Observation, factor: float, seed: int
) -> Observation:
    """Observe ``truth`` with calibrated phases, at ``factor`` times the signal-to-noise ratio."""
    if not 0 < factor < np.inf:
        raise OptionError(f"A factor on the signal-to-noise ratio must be positive, not {factor}.")
    exact = replace(coverage.predicted(truth), sigma=coverage.sigma / factor)
    effects: dict[str, Any] = NO_CORRUPTION | {"thermal_noise": True}
    return corrupt(exact, seed=seed, **effects)[0]
