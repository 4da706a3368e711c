"""A sky, seen through the stations' gains, is fitted to data. May import up to `calibration`."""

from typing import TYPE_CHECKING

from polmem.lazy import lazy_exports

if TYPE_CHECKING:
    from polmem.imaging.derivatives import check_derivatives as check_derivatives
    from polmem.imaging.methods.circular import CircularStatistics as CircularStatistics
    from polmem.imaging.result.error_maps import ErrorMaps as ErrorMaps
    from polmem.imaging.result.residuals import ResidualStatistics as ResidualStatistics
    from polmem.imaging.result.tables import ResidualTables as ResidualTables
    from polmem.imaging.solve.islands import Island as Island
    from polmem.imaging.solve.prediction import Prediction as Prediction
    from polmem.imaging.terms.custom import DataTerm as DataTerm, Regularizer as Regularizer

_HOMES = {
    "imaging.derivatives": "check_derivatives",
    "imaging.methods.circular": "CircularStatistics",
    "imaging.result.error_maps": "ErrorMaps",
    "imaging.result.residuals": "ResidualStatistics",
    "imaging.result.tables": "ResidualTables",
    "imaging.solve.islands": "Island",
    "imaging.solve.prediction": "Prediction",
    "imaging.terms.custom": "DataTerm Regularizer",
}
__all__, __getattr__, __dir__ = lazy_exports(__name__, _HOMES)
