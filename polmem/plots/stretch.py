"""How brightness becomes colour, chosen from the image itself."""

import numpy as np
from matplotlib.colors import LogNorm, Normalize, PowerNorm

from polmem.core.columns import Floats
from polmem.core.errors import OptionError

STRETCHES = ("auto", "linear", "sqrt", "log", "signed")

_DEEPEST = 5e-4  # the lowest end of a log scale, as a fraction of the peak


def resolve(stretch: str, plane: Floats) -> str:
    """Turn "auto" into "signed" if negatives matter, or "log" if 3% of the flux would not show."""
    if stretch not in STRETCHES:
        raise OptionError(f"stretch must be one of {', '.join(STRETCHES)}, not {stretch!r}.")
    if stretch != "auto":
        return stretch
    if plane.min() < -0.15 * plane.max():
        return "signed"
    # A source that fills its field needs more faint flux to qualify: that is often only a haze.
    compact = np.mean(plane > 0.1 * plane.max()) < 0.05
    return "log" if _level(plane, 0.97) < (0.012 if compact else 0.003) else "linear"


def stretch_text(stretch: str) -> str:
    """Name a resolved stretch, for a caption."""
    return {"sqrt": "square-root", "signed": "linear"}.get(stretch, stretch) + " scale"


def faintest(plane: Floats) -> float:
    """Return the fraction of the peak below which there is only noise, or next to no flux."""
    negative = plane[plane < 0]
    noise = np.sqrt(np.mean(negative**2)) / peak_of(plane) if negative.size else 0.0
    return float(np.clip(max(3 * noise, _level(plane, 0.985)), _DEEPEST, 0.1))


def peak_of(plane: Floats) -> float:
    """Return the largest magnitude, or 1 for a blank plane, so that it can always divide."""
    return float(np.abs(plane).max()) or 1.0


def norm_for(stretch: str, plane: Floats, limits: Floats | None = None) -> Normalize:
    """Return the colour scale of a resolved ``stretch``, between ``limits`` if there are any."""
    peak = peak_of(plane)
    if limits is None:
        share = faintest(plane) if stretch == "log" else -1 if stretch == "signed" else 0
        limits = np.array([share * peak, peak])
    if stretch == "log":
        return LogNorm(*limits)
    return PowerNorm(0.5, *limits) if stretch == "sqrt" else Normalize(*limits)


def _level(plane: Floats, share: float) -> float:
    """Return the contour, as a fraction of the peak, that holds ``share`` of the flux."""
    bright = np.sort(plane[plane > 0])[::-1]
    if bright.size == 0:
        return 1.0
    held = np.cumsum(bright)
    return float(bright[np.searchsorted(held, share * held[-1])] / bright[0])
