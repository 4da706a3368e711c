"""What an image leaves of the data: pictures of I, Q and U, and their figures."""

import numpy as np
from matplotlib.axes import Axes

from polmem.core.columns import Floats
from polmem.core.image import Image
from polmem.core.units import angle_unit, format_angle
from polmem.imaging.result.residuals import ResidualStatistics
from polmem.plots import sky
from polmem.plots.figures import INK, flux_text
from polmem.plots.look import Look
from polmem.plots.significance import per_beam

_RANGE = 5  # in units of the noise: noise stays pale, and what saturates is not noise


def planes(residual: Image) -> dict[str, Floats]:
    """Return I, and Q and U if they were imaged."""
    p = residual.p
    return {"I": residual.i} | ({} if p is None else {"Q": p.real, "U": p.imag})


def draw(ax: Axes, residual: Image, name: str, found: ResidualStatistics | None) -> None:
    """Draw one of the `planes` over the whole field, and ring the peak of I."""
    grid, plane = residual.grid, planes(residual)[name]
    rms = per_beam(residual) * float(np.sqrt(np.mean(plane**2)))
    noise = None if found is None else found.noise if name == "I" else found.pol_noise
    most = _RANGE * (noise or rms) or 1.0
    title = f"Residual {name}: rms {flux_text(rms)}"
    look = Look(Image(grid, plane, beam=residual.beam), "signed", limits=(-most, most))
    sky.draw(ax, look, title=title, quantity=f"Stokes {name}")
    if name == "I" and found is not None:
        unit = angle_unit(grid.pixel * max(grid.shape))[1]
        east, north = found.peak_east / unit, found.peak_north / unit
        ax.plot(east, north, "o", ms=11, mfc="none", mec=INK, mew=1.1, clip_on=False)


def figures(found: ResidualStatistics) -> list[tuple[str, str]]:
    """Return the name and the value of each figure, in words."""
    levels = {
        "Noise": found.noise,
        "Noise of Q and U": found.pol_noise,
        "Residual rms": found.rms,
        "Thermal rms": found.thermal_rms,
    }
    offsets = (found.peak_east, "EW"), (found.peak_north, "NS")
    return [
        *(
            (name, f"{flux_text(level)}/beam")
            for name, level in levels.items()
            if level is not None
        ),
        ("Peak residual", f"{flux_text(found.peak)}/beam"),
        (
            "Peak's position",
            ", ".join(f"{format_angle(abs(x))} {side[int(x < 0)]}" for x, side in offsets),
        ),
        ("Dynamic range", f"{found.dynamic_range:,.0f}"),
    ]
