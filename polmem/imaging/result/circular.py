"""Adding Stokes V to the result of a finished fit, and to its samples."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from polmem.core.columns import Complexes
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.samples import CROSS
from polmem.fourier.operator import FourierOperator
from polmem.imaging.methods.circular import CircularFit, CircularPosterior, clip_v, fit_circular
from polmem.imaging.methods.fit import Fit
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.result.result import Result

_TOO_EVEN = 0.003  # rms of log|g_R/g_L|: noise diodes and system temperatures leave about 1%
_LARGE_FLOOR = 0.02  # of Stokes I, which is more than most sources have of V


def with_stokes_v(result: Result, fit: Fit, factors: Complexes) -> Result:
    """Fit V, and with it the R/L gains again, to data that have the gain ``factors``."""
    image, data = result.image, fit.prepared.data
    found = stokes_v_of(image, fit.prepared, factors)

    residual, warnings = result.residual, result.warnings
    if residual is not None and residual.beam is not None:
        grid, weights = residual.grid, found.sigma**-2
        operator = FourierOperator(grid, found.data.u, found.data.v, tolerance=1e-6, once=True)
        dirty = operator.adjoint(found.residuals * weights / np.sum(weights))
        residual = replace(residual, v=dirty * grid.pixel**2 / residual.beam.area)
    if (floor := found.statistics.noise_floor) > _LARGE_FLOOR:
        warnings += (
            f"RR and LL differ by {floor:.0%} of Stokes I more than V and the R/L gains explain; "
            "look for leakage or bad data before trusting V.",
        )
    if found.share_used < 1:
        warnings += (
            f"Stokes V was fitted to {found.share_used:.0%} of the samples, to stay within memory, "
            "so it is noisier than it need be: try a longer average_time or a smaller fov.",
        )
    amplitudes = found.rl_gains.value[found.rl_gains.solved]
    if np.std(np.log(np.abs(amplitudes))) < _TOO_EVEN and not data.provenance.simulated:
        warnings += (
            "The R/L gains are all but equal, as when each hand has been self-calibrated on "
            "Stokes I. That takes out the net V and distorts the rest; use data from before it.",
        )
    return replace(
        result,
        image=replace(image, v=found.v),
        residual=residual,
        rl_gains=found.rl_gains,
        circular=found.statistics,
        chi2={**result.chi2, "stokes_v": found.chi2},
        chi2_file={
            **result.chi2_file,
            "stokes_v": found.chi2_thermal * fit.prepared.noise_scale**2,
        },
        warnings=warnings,
    )


def stokes_v_of(image: Image, prepared: Prepared, factors: Complexes) -> CircularFit:
    """Fit V for an ``image`` of the ``prepared`` data, which have the gain ``factors``."""
    removed = prepared.calibration.rl_gains
    assert removed is not None
    return fit_circular(image, _with_errors_of_v(prepared), factors, removed)


def with_drawn_v(sample: Image, fractions: CircularPosterior, random: np.random.Generator) -> Image:
    """Give a sample, which is aligned with the image, a V/I from its posterior."""
    grid, own = fractions.mesh.grid, sample.grid
    rows, columns = (own.y - grid.y[0]) / grid.pixel, (grid.x[0] - own.x) / grid.pixel
    places = np.meshgrid(rows, columns, indexing="ij")
    plane = ndimage.map_coordinates(fractions.draw(random), places, order=1, mode="nearest")
    return replace(sample, v=clip_v(plane * sample.i, sample))


def _with_errors_of_v(prepared: Prepared) -> Observation:
    """Let V fluctuate as much as Q and U do. The fluctuations of I are alike in RR and LL."""
    if (thermal := prepared.thermal) is None:
        return prepared.data
    whole, own = (np.nan_to_num(obs.sigma[:, CROSS], posinf=0) for obs in (prepared.data, thermal))
    added = np.max(whole**2 - own**2, axis=1, keepdims=True)
    return replace(thermal, sigma=np.sqrt(thermal.sigma**2 + added))
