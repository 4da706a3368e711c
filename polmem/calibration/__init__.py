"""Solve for the stations' gains and leakage against any image.

`polmem.reconstruct` does the same while it images, as far as the data call for it, and takes any
`JonesTerm` of yours. `joint_leakage` images several sources for their common D-terms.
May import up to `simulation`.
"""

from typing import TYPE_CHECKING

from polmem.lazy import lazy_exports

if TYPE_CHECKING:
    from polmem.calibration.gains import solve_gains as solve_gains
    from polmem.calibration.leakage import solve_leakage as solve_leakage
    from polmem.calibration.outliers import Outliers as Outliers
    from polmem.calibration.rl_gains import solve_rl_gains as solve_rl_gains
    from polmem.imaging.joint_leakage import joint_leakage as joint_leakage
    from polmem.instrument.chain import JonesSolution as JonesSolution
    from polmem.instrument.solutions import Gains as Gains, Leakage as Leakage, RLGains as RLGains
    from polmem.instrument.terms import JonesParameter as JonesParameter, JonesTerm as JonesTerm

_HOMES = {
    "calibration.gains": "solve_gains",
    "calibration.leakage": "solve_leakage",
    "calibration.outliers": "Outliers",
    "instrument.chain": "JonesSolution",
    "instrument.terms": "JonesParameter JonesTerm",
    "calibration.rl_gains": "solve_rl_gains",
    "imaging.joint_leakage": "joint_leakage",
    "instrument.solutions": "Gains Leakage RLGains",
}
__all__, __getattr__, __dir__ = lazy_exports(__name__, _HOMES)
