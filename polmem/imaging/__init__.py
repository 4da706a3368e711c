"""The terms that a user can add with ``reconstruct(terms=...)``, and a result's error maps."""

from typing import TYPE_CHECKING

from polmem.core.lazy import lazy_exports

if TYPE_CHECKING:
    from polmem.imaging.error_maps import ErrorMaps
    from polmem.imaging.terms import DataTerm, Regularizer

__all__ = ["DataTerm", "ErrorMaps", "Regularizer"]

__getattr__, __dir__ = lazy_exports(__name__, __file__)
