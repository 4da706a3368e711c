"""The visibilities that an image would give."""

from dataclasses import replace

import numpy as np

from polmem.core.errors import check_type, warn
from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.core.provenance import Provenance
from polmem.fourier.operator import FourierOperator
from polmem.threads import serial_blas


@serial_blas
def predict(image: Image, obs: Observation) -> Observation:
    """Return ``obs`` with the image's exact visibilities in place of the measured ones."""
    check_type(image, "image", Image)
    if image.beam is not None:
        warn(
            f"The image is restored with a beam of {image.beam}, so its visibilities are those of "
            "a blurred sky; for the source's own, use the unrestored image or its CLEAN components."
        )
    image = image.referred_to(obs.source, name="model")
    transform = FourierOperator(image.grid, obs.u, obs.v, once=True).forward
    i = transform(image.i)
    q, u = (0 * i,) * 2 if image.p is None else (transform(image.p.real), transform(image.p.imag))
    v = 0 if image.v is None else transform(image.v)
    return replace(
        obs,
        correlations=np.stack([i + v, i - v, q + 1j * u, q - 1j * u], axis=1),
        provenance=Provenance(simulated=True),
    )
