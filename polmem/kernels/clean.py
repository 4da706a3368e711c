"""The inner loop of Högbom's CLEAN, for real planes and for complex ones."""

from typing import Any

from numpy.typing import NDArray

from polmem.kernels.jit import kernel
from polmem.kernels.types import Floats


@kernel
def subtract_peaks(
    residual: NDArray[Any],
    components: NDArray[Any],
    dirty_beam: NDArray[Any],
    allowed: Floats,
    gain: float,
    floor: float,
    steps: int,
) -> tuple[int, float]:
    """Move flux from ``residual`` to ``components`` until no peak is above ``floor``.

    ``allowed`` is 1 where a component may go and 0 elsewhere. ``dirty_beam`` is
    (2·rows − 1, 2·columns − 1), and 1 in the middle. Returns the steps taken and the peak left.
    """
    rows, columns = residual.shape
    for step in range(steps + 1):
        peak, peak_row, peak_column = 0.0, 0, 0
        for row in range(rows):
            line, window = residual[row], allowed[row]
            # Counting vectorises where a running maximum does not, and few rows hold a new peak.
            higher = 0
            for column in range(columns):
                higher += _power(line[column]) * window[column] > peak
            if not higher:
                continue
            for column in range(columns):
                power = _power(line[column]) * window[column]
                if power > peak:
                    peak, peak_row, peak_column = power, row, column
        if step == steps or peak <= floor**2:
            break
        flux = gain * residual[peak_row, peak_column]
        components[peak_row, peak_column] += flux
        for row in range(rows):
            line = residual[row]
            beam = dirty_beam[rows - 1 - peak_row + row, columns - 1 - peak_column :]
            for column in range(columns):
                line[column] -= flux * beam[column]
    return step, peak**0.5


@kernel
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag
