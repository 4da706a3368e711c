"""χ² of the polarimetric ratios with the stations' leakage marginalised."""

import numpy as np

from polmem.kernels.linking import linked
from polmem.kernels.terms import data_terms
from polmem.kernels.types import Complexes2, Floats1, Floats2, Ints2


@linked
def leaky_ratio(
    model: Complexes2,
    gradient: Complexes2,
    weight: float,
    index: Ints2,
    table: Floats2,
    given: Floats1,
) -> float:
    """Return rᴴWr − bᴴCb, where r is the ratios' residual and b = AᴴWr (Woodbury's identity).

    ``index`` and ``table`` begin as for `data_terms.polarization`. A row of A has two entries:
    ``index[2:4]`` holds their columns, and ``table[4:8]`` their real and imaginary parts. With LR,
    A applies to the conjugate ratio. ``given`` is C, the D-terms' covariance, as pairs of reals.
    """
    count, size = table.shape[1], int(np.sqrt(len(given) // 2) + 0.5)
    pull, d_terms = np.zeros(size, dtype=np.complex128), np.zeros(size, dtype=np.complex128)
    for k in range(count):
        sample, hand = index[0, k], index[1, k]
        over = data_terms.softened_inverse(model[0, sample], table[3, k])
        ratio = (model[1, sample] + complex(0.0, hand) * model[2, sample]) * over
        excess = table[2, k] * complex(table[0, k] - ratio.real, hand * (table[1, k] - ratio.imag))
        pull[index[2, k]] += complex(table[4, k], -table[5, k]) * excess
        pull[index[3, k]] += complex(table[6, k], -table[7, k]) * excess

    # The χ² of the corrected ratios has the right gradient, and lacks only the prior's share.
    prior = 0.0
    for row in range(size):
        for column in range(size):
            at = 2 * (row * size + column)
            d_terms[row] += complex(given[at], given[at + 1]) * pull[column]
        prior += (d_terms[row].conjugate() * pull[row]).real
    corrected = np.empty((4, count))
    for k in range(count):
        leak = complex(table[4, k], table[5, k]) * d_terms[index[2, k]]
        leak += complex(table[6, k], table[7, k]) * d_terms[index[3, k]]
        corrected[0, k] = table[0, k] - leak.real
        corrected[1, k] = table[1, k] - index[1, k] * leak.imag
        corrected[2, k], corrected[3, k] = table[2, k], table[3, k]
        prior -= table[2, k] * (leak.real**2 + leak.imag**2)
    return prior + data_terms.polarization(model, gradient, weight, index, corrected, True)
