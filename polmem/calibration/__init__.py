"""Solve for the stations' gains and leakage against any image.

`polmem.reconstruct` does the same while it images, given ``selfcal=True`` or ``leakage=True``.
"""

from typing import TYPE_CHECKING

from polmem.core.lazy import lazy_exports

if TYPE_CHECKING:
    from polmem.calibration.gains import solve_gains
    from polmem.calibration.leakage import solve_leakage
    from polmem.core.solutions import Gains, Leakage

__all__ = ["Gains", "Leakage", "solve_gains", "solve_leakage"]

__getattr__, __dir__ = lazy_exports(__name__, __file__)
