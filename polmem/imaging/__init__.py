"""The parts of an objective that a user can add to: pass them to ``reconstruct(terms=...)``."""

from typing import TYPE_CHECKING

from polmem.core.lazy import lazy_exports

if TYPE_CHECKING:
    from polmem.imaging.terms import DataTerm, Regularizer

__all__ = ["DataTerm", "Regularizer"]

__getattr__, __dir__ = lazy_exports(__name__, __file__)
