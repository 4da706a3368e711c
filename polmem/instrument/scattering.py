"""The interstellar scattering that blurs Sgr A*.

It multiplies each visibility by K(λ²u, λ²v), where K is the Fourier transform of the Gaussian
kernel at 1 cm, and λ is the wavelength in cm. Deblurring divides the data and their errors by that.
"""

from dataclasses import replace

from polmem.core.beam import Beam
from polmem.core.columns import Floats
from polmem.core.errors import DataError, OptionError
from polmem.core.observation import Observation
from polmem.core.units import SPEED_OF_LIGHT

# Each kernel at a wavelength of 1 cm: Bower et al. 2006, and Johnson et al. 2018.
KERNELS = {
    "sgra": Beam("1.309mas", "0.64mas", "78deg"),
    "sgra2018": Beam("1.380mas", "0.703mas", "81.9deg"),
}


def scattering_taper(kernel: str, u: Floats, v: Floats, frequency: Floats) -> Floats:
    """Return the factor by which scattering, whose size grows as λ², lowers each visibility."""
    if kernel not in KERNELS:
        raise OptionError(f"The scattering kernel must be {' or '.join(KERNELS)}, not {kernel!r}.")
    growth = (100 * SPEED_OF_LIGHT / frequency) ** 2
    return KERNELS[kernel].taper(u * growth, v * growth)


def deblur(obs: Observation, kernel: str) -> Observation:
    """Deblur as `Observation.deblur` describes."""
    taper = scattering_taper(kernel, obs.u, obs.v, obs.frequency)[:, None]
    if taper.min() < 1e-100:
        raise DataError("Scattering leaves no signal on the long baselines; set a uv_max.")
    return replace(
        obs,
        correlations=obs.correlations / taper,
        sigma=obs.sigma / taper,
        provenance=obs.provenance.then("deblur", kernel),
    )
