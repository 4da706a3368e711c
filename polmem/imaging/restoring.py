"""From a result to the image that is shown."""

from dataclasses import replace

from polmem.core.errors import OptionError
from polmem.core.image import Image
from polmem.imaging.options import number, within
from polmem.imaging.result import Result


def restore(result: Result, scale: float | None, residuals: bool) -> Image:
    """Convolve the image with ``scale`` times the fitted beam; zero leaves it as it is."""
    if scale is None:
        scale = 1.0 if result.settings.method == "clean" else 0.5
    scale = within(number, 0)(scale, "scale")
    image = result.image.restore(result.beam.scaled(scale)) if scale else result.image
    if not residuals:
        return image
    if result.residual is None:
        raise OptionError("Only CLEAN leaves residuals to add.")
    if scale != 1:
        raise OptionError(f"Residuals can be added at the full beam only, not at {scale:g} of it.")
    p = None if image.p is None or result.residual.p is None else image.p + result.residual.p
    return replace(image, i=image.i + result.residual.i, p=p)
