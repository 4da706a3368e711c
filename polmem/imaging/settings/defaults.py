"""Each method's options as it reads them, with the defaults that do not depend on the data."""

from dataclasses import dataclass, replace

from polmem.imaging.settings.requested import Settings
from polmem.imaging.settings.resolved import Resolved, because

LEAST_POL_FLOOR = 0.002


@dataclass(frozen=True, kw_only=True)
class CompactSettings(Resolved):
    """Those of the robust and closure methods with the compact sky. Most are learned."""

    flux: float
    starts: int | None = None
    seed: int = 0
    iterations: int = 5000
    optimizer: str = "numba"
    m_max: float = 1.0
    gain_scatter: float | dict[str, float] | None = None
    noise_floor: float = 0.02
    pol_noise_floor: float = 0.02
    smoothness: float = 1.0
    pol_smoothness: float | None = None


@dataclass(frozen=True, kw_only=True)
class WideSettings(Resolved):
    """Those of the robust method with the wide sky. The floors are the least that it will use."""

    flux: float | None = None
    starts: int = because(2, "the most; the search ends when one fits to the noise")
    seed: int = 0
    iterations: int = 500
    optimizer: str = "numba"
    m_max: float = 1.0
    gain_scatter: float | dict[str, float] | None = None
    noise_floor: float = because(0.001, "the minimum allowed")
    pol_noise_floor: float = because(LEAST_POL_FLOOR, "the minimum allowed")
    smoothness: float = 1.0
    pol_smoothness: float = 10.0


@dataclass(frozen=True, kw_only=True)
class ConnectedSettings(Resolved):
    """Those of the robust method for a connected array."""

    flux: float | None = None
    seed: int = 0
    iterations: int = 1500
    optimizer: str = "numba"
    m_max: float = 1.0
    gain_scatter: float | dict[str, float] | None = None
    noise_floor: float = because(0.0, "a connected array is taken to be calibrated")
    pol_noise_floor: float = because(0.0, "a connected array is taken to be calibrated")
    smoothness: float = 1.0
    pol_smoothness: float | None = None


@dataclass(frozen=True, kw_only=True)
class PaperSettings(Resolved):
    """Those of the paper's method. The defaults are for the bispectrum."""

    flux: float
    starts: int = 24
    seed: int = 0
    rounds: int = 5
    iterations: int = 150
    optimizer: str = "numba"
    order: str = "two-step"
    data_term: str = "bispectrum"
    pol_data_term: str = "ratio"
    noise_floor: float = because(0.06, "for calibration errors")
    pol_noise_floor: float = because(0.01, "for calibration errors")
    entropy: str = "relative"
    pol_regularizer: str = "pnn"
    pol_variables: str = "arctan"
    m_max: float = 1.0
    data_weight: float = 1.0
    pol_data_weight: float = 0.15
    flux_weight: float = 1e3
    centroid_weight: float = 1e3


def paper_settings(given: Settings, flux: float) -> PaperSettings:
    """Calibrated phases need no search, and they or a mask fix the position."""
    chosen = PaperSettings(given, flux=because(flux, "that of the shortest baselines"))
    if calibrated := chosen.data_term == "visibility":
        floor = because(0.002, "for the limits of the pixels")
        chosen = replace(chosen, starts=1, iterations=500, noise_floor=floor, pol_noise_floor=floor)
    return replace(chosen, centroid_weight=0.0) if calibrated or given.mask is not None else chosen


@dataclass(frozen=True, kw_only=True)
class CleanSettings(Resolved):
    """Those of CLEAN."""

    noise_floor: float = 0.0
    pol_noise_floor: float = 0.0
    weighting: str = because("briggs", "as in the paper")
    briggs: float = because(0.0, "midway between natural and uniform weights")
    loop_gain: float = because(0.025, "as in the paper")
    threshold: float = because(
        3.0, "peaks below three times the noise of the dirty image are mostly noise"
    )
    iterations: int = because(
        200_000, "a limit for each of I and P, which the threshold should come before"
    )
