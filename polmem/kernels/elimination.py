"""The normal equations of a Jones term's values, with each group's free sky eliminated."""

import numpy as np

from polmem.kernels.linking import linked
from polmem.kernels.types import Complexes1, Complexes2, Floats1, Floats2, Ints1, Ints2


@linked
def accumulate(
    slopes: Complexes2,
    columns: Ints2,
    weights: Floats1,
    response: Complexes1,
    residuals: Complexes1,
    order: Ints1,
    edges: Ints1,
    sums: Floats2,
    normal: Floats2,
) -> None:
    """Add up Re Aᴴ(1 − S)r, and the diagonals of Re AᴴA and Re AᴴSA, in the rows of ``sums``.

    There is a row for each of a sample's four products, and the ``weights`` whiten them. Entry e of
    a row of A is ``slopes[e, row]``, and lies at ``columns[e, sample]``. S projects each group's
    rows on their ``response`` to its sky. Group g has the rows ``order[edges[g]:edges[g + 1]]``.

    ``normal`` gets the square blocks of Re Aᴴ(1 − S)A, one below another, unless it has no rows.
    """
    size, whole = normal.shape[1], len(normal) > 0
    taken = np.empty(size, dtype=np.complex128)
    touched, owner = np.empty(size, dtype=np.int64), np.empty(size, dtype=np.int64)
    for place in range(size):
        owner[place] = -1
    for group in range(len(edges) - 1):
        count, power, of_sky = 0, 1e-300, 0j
        first = columns[0, order[edges[group]] // 4] // size * size
        for row in order[edges[group] : edges[group + 1]]:
            weight = weights[row]
            if weight == 0:
                continue
            power += weight * (response[row].real ** 2 + response[row].imag ** 2)
            of_sky += weight * response[row].conjugate() * residuals[row]
            for e in range(len(slopes)):
                column, pull = columns[e, row // 4], weight * slopes[e, row].conjugate()
                if owner[column - first] != group:
                    owner[column - first], taken[column - first] = group, 0j
                    touched[count] = column - first
                    count += 1
                taken[column - first] += pull * response[row]
                sums[0, column] += (pull * residuals[row]).real
                for other in range(len(slopes)):
                    beside, entry = columns[other, row // 4], (pull * slopes[other, row]).real
                    if beside == column:
                        sums[1, column] += entry
                    if whole:
                        normal[column, beside - first] += entry
        for place in touched[:count]:
            share = complex(taken[place].real / power, taken[place].imag / power)
            sums[0, first + place] -= (share * of_sky).real
            sums[2, first + place] += (share * taken[place].conjugate()).real
            for other in touched[: count if whole else 0]:
                normal[first + place, other] -= (share * taken[other].conjugate()).real
