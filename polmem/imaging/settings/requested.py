"""Every choice that a reconstruction makes, in one object that is saved with the result."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from inspect import cleandoc
from textwrap import fill, indent
from typing import Any

from polmem.core.columns import assign
from polmem.core.errors import OptionError
from polmem.core.image import Image
from polmem.core.parsers import (
    band,
    integer,
    interval,
    number,
    per_station,
    positive,
    switch,
    within,
)
from polmem.core.units import Radians, exact_angle, to_jansky, to_radians, to_wavelengths
from polmem.data.averaging import parse_interval
from polmem.imaging.settings import options as kinds
from polmem.imaging.settings.options import METHODS, SKIES, Option, option
from polmem.instrument.intervals import Intervals
from polmem.instrument.scattering import KERNELS
from polmem.instrument.solutions import Leakage
from polmem.limits import MAX_PIXELS_PER_SIDE

MEM = ("robust", "closure", "paper")
ROBUST = ("robust", "closure")
PAPER = ("paper",)
CLEAN = ("clean",)

_weight = within(number, 0)
_NEEDS = {
    "solution_interval": "selfcal",
    "selfcal_rounds": "selfcal",
    "gain_scatter": "selfcal",
    "leakage_scatter": "leakage",
    "refraction": "deblur",
    "light_curve": "variable",
    "variability": "variable",
}
# Pairs that cannot be given together, with why.
_EXCLUDED = {
    ("variable", "selfcal"): "gains solved against a mean image would take in the variability",
    ("frames", "selfcal"): "gains are solved against one still image",
    ("frames", "circular"): "Stokes V is fitted to one still image",
    ("frames", "primary_beam"): "a movie is of a source too small for it to matter",
    ("frames", "samples"): "a movie has no error bars; compare seeds",
}
_EXEMPT = {("gain_scatter", "robust"), ("solution_interval", "robust")}


@dataclass(frozen=True, kw_only=True, repr=False)
class Settings:
    """The options of `polmem.reconstruct`. Any that is left at None is chosen from the data.

    Values may be given as quantities or strings, as in ``fov="128uas"``, and are kept in radians,
    Jy, seconds and wavelengths. An angle needs a unit. An image may be given as a path. An option
    of another ``method`` is refused.

    Examples
    --------
    >>> import polmem
    >>> settings = polmem.Settings(method="clean", average_time="2min")
    >>> settings.given()
    {'method': 'clean', 'average_time': 120.0}
    """

    method: str = option("the imaging method; robust by default", METHODS)

    sky: str | None = option("the kind of sky to fit", SKIES, ("robust",))
    fov: Radians | None = option("field of view, such as 128uas", positive(to_radians))
    npix: int | None = option("pixels per side", within(integer, 8, MAX_PIXELS_PER_SIDE))
    flux: float | None = option("flux density within the field, in Jy", positive(to_jansky), MEM)
    polarization: bool | None = option("image Q and U as well as I", switch)
    circular: bool | None = option(
        "image V too, and solve for the R/L gains; if off, never solve for them", switch, MEM
    )
    mask: Image | None = option(
        "image that is positive where flux may be, or a DS9 or CASA region file", kinds.mask
    )
    samples: int | None = option(
        "refits to perturbed data, for error bars; 30 or so", within(integer, 2, 1000)
    )

    primary_beam: Radians | None = option(
        "FWHM of the antennas' Gaussian response, to divide out", positive(to_radians)
    )
    deblur: str | None = option("divide out this scattering kernel", tuple(KERNELS))
    refraction: bool | None = option(
        "with deblur: allow for refractive noise, as by default", switch
    )
    variable: bool | None = option("the source varies: make its mean image", switch)
    light_curve: tuple[tuple[float, ...], ...] | None = option(
        "with variable: file of times (MJD or UTC hours) and fluxes", kinds.light_curve
    )
    variability: float | None = option(
        "with variable: its rms over the flux, at half the longest baseline", positive(number, 1)
    )
    frames: int | None = option(
        "the source varies: make a movie of so many frames", within(integer, 2, 500), ("robust",)
    )
    uv_min: float | None = option("shortest baseline used, in λ", within(to_wavelengths, 0))
    uv_max: float | None = option("longest baseline used, in λ", positive(to_wavelengths))
    average_time: float | str | None = option(
        "averaging time in seconds, or 'scan'; 0 for none", interval
    )
    average_channels: bool | float | None = option(
        "average IFs and channels: all, none, or a width such as 64MHz", band
    )
    noise_scale: float | dict[str, float] | None = option(
        "factor on the file's errors, one number or by station", kinds.factors
    )
    noise_floor: float | None = option(
        "fraction of |I| added to the errors of I", within(number, 0, 1)
    )
    pol_noise_floor: float | None = option(
        "fraction of |I| added to the errors of RL and LR", within(number, 0, 1)
    )

    outliers: bool | None = option("give no weight to outliers, as by default", switch, ROBUST)
    instrument: tuple[str, ...] | None = option(
        "the only Jones terms that may be solved, as gains,hands,leakage", kinds.jones_terms, ROBUST
    )
    selfcal: bool | None = option(
        "solve for the stations' gains and report them; if off, trust the amplitudes", switch
    )
    solution_interval: float | str | None = option(
        "for robust, or with selfcal: seconds for which a gain holds, or 'scan'", interval
    )
    amplitude_interval: float | str | None = option(
        "a longer time for which its amplitude holds, or 'scan'", interval, ("robust",)
    )
    selfcal_rounds: int | None = option(
        "with selfcal: rounds of solving and imaging, if phases are fitted directly",
        within(integer, 1, 100),
        (*PAPER, *CLEAN),
    )
    gain_scatter: float | dict[str, float] | None = option(
        "for robust, or with selfcal: rms of the log gains, one number or as LMT=0.4,PV=0.1",
        per_station,
    )
    leakage: bool | None = option(
        "solve for D-terms even if the data show none; if off, never", switch
    )
    leakage_scatter: float | dict[str, float] | None = option(
        "with leakage: prior rms of the D-terms, one number or as ALMA=0,PV=0.1", per_station
    )
    dterms: Leakage | None = option(
        "saved D-terms to remove, or with leakage to start from", kinds.leakage
    )
    derotated: bool | None = option(
        "field rotation has been removed from the data; assumed unless they show it", switch
    )

    prior: Image | None = option("prior image of the entropy", kinds.image, MEM)
    start: Image | None = option("image to start from, in place of a search", kinds.image, MEM)
    starts: int | None = option("number of starting images tried", within(integer, 1, 10000), MEM)
    seed: int | None = option("seed of the random starts", within(integer, 0), MEM)
    iterations: int | None = option(
        "most optimiser steps in a round, or most CLEAN steps", positive(integer)
    )
    optimizer: str | None = option("implementation of L-BFGS", ("numba", "scipy"), MEM)
    m_max: float | None = option("largest fractional polarization", positive(number, 1), MEM)

    smoothness: float | None = option(
        "above 1 for a smoother image, below for a sharper", positive(number), ROBUST
    )
    pol_smoothness: float | None = option(
        "1 over the rms of Q/I and U/I expected", positive(number), ROBUST
    )

    data_term: str | None = option("χ² of Stokes I", ("bispectrum", "visibility"), PAPER)
    pol_data_term: str | None = option("χ² of the polarization", ("ratio", "visibility"), PAPER)
    entropy: str | None = option("Stokes I entropy", ("relative", "log", "sqrt", "l1"), PAPER)
    pol_regularizer: str | None = option("polarimetric entropy", ("pnn", "log", "tv"), PAPER)
    pol_variables: str | None = option(
        "variables for m and χ: the paper's, or ones with no singular point",
        ("arctan", "disk"),
        PAPER,
    )
    data_weight: float | None = option("α, the weight of the Stokes I χ²", positive(number), PAPER)
    pol_data_weight: float | None = option(
        "β, the weight of the polarization χ²", positive(number), PAPER
    )
    flux_weight: float | None = option("γ, the weight of the flux constraint", _weight, PAPER)
    centroid_weight: float | None = option(
        "δ, the weight of the centroid constraint", _weight, PAPER
    )
    rounds: int | None = option("rounds, with a half-beam blur between", positive(integer), PAPER)
    order: str | None = option(
        "order in which I and P are fitted", ("two-step", "joint", "alternating"), PAPER
    )

    weighting: str | None = option("uv weights", ("natural", "uniform", "briggs"), CLEAN)
    briggs: float | None = option("Briggs robustness", within(number, -2, 2), CLEAN)
    loop_gain: float | None = option(
        "fraction of the peak taken a step", positive(number, 1), CLEAN
    )
    threshold: float | None = option("stop at this multiple of the noise", _weight, CLEAN)
    windows: tuple[tuple[Radians, ...], ...] | None = option(
        "circles in which flux may be, as east,north,radius;...", kinds.windows
    )

    def __post_init__(self) -> None:
        assign(self, method=OPTIONS["method"].parse(self.method or "robust", "method"))
        for name, value in self.given().items():
            if self.method not in OPTIONS[name].methods:
                users = " or ".join(OPTIONS[name].methods)
                raise OptionError(f"{name} belongs to method {users}, not to {self.method}.")
            assign(self, **{name: OPTIONS[name].parse(value, name)})
        for name in self.given():
            if not applies(name, self.given()):
                raise OptionError(f"With method {self.method}, {name} needs {_NEEDS[name]}.")
        for (first, second), why in _EXCLUDED.items():
            if getattr(self, first) and getattr(self, second):
                raise OptionError(f"{first} cannot be used with {second}: {why}.")

        phase, amplitude = asked_intervals(self)
        if phase is not None and amplitude is not None and amplitude < phase:
            raise OptionError("amplitude_interval cannot be shorter than solution_interval.")

    def __repr__(self) -> str:
        return f"Settings({', '.join(f'{k}={v!r}' for k, v in self.given().items())})"

    @property
    def varies(self) -> bool:
        """Whether the source is taken to vary, as it is for a mean image and for a movie."""
        return bool(self.variable or self.frames)

    def given(self) -> dict[str, Any]:
        """Collect the options that are set.

        Returns
        -------
        dict
            The value of each option that is not None, by its name.
        """
        return {name: value for name in OPTIONS if (value := getattr(self, name)) is not None}


OPTIONS: dict[str, Option] = {field.name: field.metadata["option"] for field in fields(Settings)}


def _describe(name: str, annotation: Any) -> str:
    """Return an option's entry in the docstring of `Settings`."""
    text, methods, choices = OPTIONS[name].help, OPTIONS[name].methods, OPTIONS[name].choices
    kind = re.sub(r"(\w+\.)+| \| None", "", str(annotation)).replace(" | ", " or ")
    kind = '{"' + '", "'.join(choices) + '"}' if choices else kind.replace("Radians", "angle")
    text = re.sub(r"^(?!uv)[a-z]", lambda first: first[0].upper(), text)
    text = re.sub(r"\|\w\|", r"``\g<0>``", text) + "." * (text[-1] != ".")  # A bare |I| is markup.
    text += f" Methods: {', '.join(methods)}." * (methods != METHODS)
    return f"{name} : {kind}, optional\n{indent(fill(text, 92), '    ')}\n"


# Under python -OO there is no docstring, and so no heading to put these before.
_PARAMETERS = "".join(_describe(field.name, field.type) for field in fields(Settings))
Settings.__doc__ = cleandoc(Settings.__doc__ or "").replace(
    "Examples\n", f"Parameters\n----------\n{_PARAMETERS}\nExamples\n"
)


def asked_intervals(given: Settings) -> Intervals:
    """Return how long the gains' phases and amplitudes are asked to hold."""
    asked = given.solution_interval, given.amplitude_interval
    return Intervals(*(each if each is None else parse_interval(each, "") for each in asked))


def applies(name: str, given: Mapping[str, Any]) -> bool:
    """Whether an option has a use, beside the method and the switches that are ``given``."""
    method = given.get("method") or "robust"
    switched_on = name not in _NEEDS or given.get(_NEEDS[name]) or (name, method) in _EXEMPT
    switched_on = switched_on or (_NEEDS[name] == "variable" and given.get("frames"))
    return method in OPTIONS[name].methods and bool(switched_on)


def plain(value: Any) -> Any:
    """Turn a setting into JSON's types, in a form that `Settings` reads back. Images stay."""
    if isinstance(value, Radians):
        return exact_angle(value)
    if isinstance(value, Leakage):
        from polmem.io.text.leakage import as_record

        return as_record(value)
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    return value
