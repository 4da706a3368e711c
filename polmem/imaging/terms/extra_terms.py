"""What the caller adds to a method's own terms: the user's costs, and leakage to marginalise."""

from collections.abc import Sequence
from dataclasses import dataclass

from polmem.calibration.leakage import LeakageFit
from polmem.core.observation import Observation
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.terms import data_terms
from polmem.imaging.terms.base import CompiledTerm, PythonTerm, Term
from polmem.imaging.terms.custom import DataTerm, Regularizer


@dataclass(frozen=True)
class ExtraTerms:
    """The user's ``terms``, and any ``leakage`` that is to be marginalised."""

    terms: Sequence[DataTerm | Regularizer] = ()
    leakage: LeakageFit | None = None

    def ratio(self, data: Observation) -> CompiledTerm:
        """Return χ² of the polarimetric ratios."""
        leakage = self.leakage
        return data_terms.ratio(data) if leakage is None else data_terms.leaky_ratio(data, leakage)

    def custom(self, prepared: Prepared, *, polarized: bool) -> list[Term]:
        """Return the user's terms that need Q and U, or those that do not."""
        return [
            _bind_to_data(term, prepared.data) for term in self.terms if term.polarized == polarized
        ]


def _bind_to_data(term: DataTerm | Regularizer, data: Observation) -> Term:
    if isinstance(term, Regularizer):
        return term
    name = type(term).__name__
    return PythonTerm(name, lambda model: term.evaluate(model, data), weight=term.weight)
