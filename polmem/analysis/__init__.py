"""Measure images, compare them with the truth, and repeat the experiments of the paper."""

from typing import TYPE_CHECKING

from polmem.core.lazy import lazy_exports

if TYPE_CHECKING:
    from polmem.analysis.fidelity import Fidelity, align, compare
    from polmem.analysis.measures import Polarization, Ring, measure_polarization, measure_ring

__all__ = [
    "Fidelity",
    "Polarization",
    "Ring",
    "align",
    "compare",
    "measure_polarization",
    "measure_ring",
]

__getattr__, __dir__ = lazy_exports(__name__, __file__)
