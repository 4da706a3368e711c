"""Polarization that turns across a band or in time, so that its mean loses some."""

from collections.abc import Iterator

import numpy as np

from polmem.core.columns import Bools, Complexes, Floats, Ints, group_sums
from polmem.core.observation import Observation
from polmem.core.samples import LR, RL
from polmem.core.spelling import spelled
from polmem.core.units import SPEED_OF_LIGHT

_NOTABLE_LOSS = 0.05  # of P: it is a turn of 30° in χ from end to end
_MOST_PARTS = 32  # More channels are joined, which hides no turn that leaves any mean.
_LEAST_EVIDENCE = 50.0  # in χ², beyond what noise gives: about 7σ


def turns_across_band(obs: Observation, group: Ints, band: Ints, fate: str) -> Iterator[str]:
    """Say if the angle turns with frequency within any ``band``, alike on all the baselines.

    The samples of a ``group`` differ only in frequency, or so little in time that they see one
    sky. Leakage differs from baseline to baseline, and so makes no such turn.
    """
    for number in np.unique(band):
        own = band == number
        frequencies, channel = np.unique(obs.frequency[own], return_inverse=True)
        if len(frequencies) < 2:
            continue
        part = channel * min(len(frequencies), _MOST_PARTS) // len(frequencies)
        phases, loss = _shared_turn(obs, own, group[own], part)
        if loss > _NOTABLE_LOSS:
            squares = group_sums(part, (SPEED_OF_LIGHT / obs.frequency[own]) ** 2) / np.bincount(
                part
            )
            angles = np.unwrap(phases) / 2
            yield (
                f"The polarization angle turns by {np.degrees(np.ptp(angles)):.0f}° across the "
                f"band, as for an RM of {np.polyfit(squares, angles, 1)[0]:+,.0f} rad/m², so "
                f"{fate} {loss:.0%} of the polarization. If that is Faraday rotation, use "
                f"{spelled('analysis.rotation_measure', 'polmem faraday')} or a narrower band."
            )
            return


def turns_in_time(obs: Observation, group: Ints) -> Iterator[str]:
    """Say if the angle turns within the ``group``s of samples that are averaged in time.

    Neighbours are compared with all the pairs of a group. Noise adds to neither kind of product,
    so errors that the file misstates do not matter.
    """
    order = np.argsort(group, kind="stable")
    group, signal = group[order], (obs.correlations[:, RL] / obs.sigma[:, RL])[order]
    count = group_sums(group, (signal != 0).astype(float))
    pairs = np.abs(group_sums(group, signal)) ** 2 - group_sums(group, np.abs(signal) ** 2)
    products = signal[1:] * signal[:-1].conj() * (np.diff(group) == 0)
    near, far = products.real.sum(), np.sum(pairs / np.maximum(count, 1))
    # The imaginary parts hold as much noise as the real ones, and next to no signal.
    clear = min(near, near - far) > np.sqrt(2 * _LEAST_EVIDENCE) * np.linalg.norm(products.imag)
    if clear and (loss := 1 - np.sqrt(max(far / near, 0))) > _NOTABLE_LOSS:
        yield (
            f"Averaging lowered the polarization by {loss:.0%}: its angle turns within the "
            "bins, as it does if the field rotation has not been removed."
        )


def _shared_turn(obs: Observation, own: Bools, group: Ints, part: Ints) -> tuple[Floats, float]:
    """Return the phase of P in each part of the band, and the share of P that their mean loses."""
    from scipy import sparse  # The command's --help loads this module, and must be quick.

    signal, weights = _against_stokes_i(obs, own)
    rows = np.unique(group, return_inverse=True)[1]
    places = np.append(2 * rows, 2 * rows + 1), np.tile(part, 2)
    sums, totals = (
        sparse.csr_array((each.ravel(), places)) for each in (weights * signal, weights)
    )
    # Between two parts the noise is independent, so these products have no bias.
    totals.eliminate_zeros()
    normal = sparse.csr_array(sums.multiply(totals.power(-0.5)))  # each mean over its error
    products = (normal.T @ normal.conj()).toarray()
    np.fill_diagonal(products, 0)
    vector = np.linalg.eigh(products)[1][:, -1]
    size = np.abs(vector)
    aligned, plain = ((each.conj() @ products @ each).real for each in (vector, size))
    # Noise alone gives the products an rms of 2√rows, and so their largest eigenvalue this.
    chance = 4 * np.sqrt(normal.shape[0] * len(vector))
    if aligned - plain < _LEAST_EVIDENCE + 2 * chance:
        return np.angle(vector), 0.0
    return np.angle(vector), float(1 - abs(size @ vector))


def _against_stokes_i(obs: Observation, own: Bools) -> tuple[Complexes, Floats]:
    """Return RL and conj(LR) less the phase of Stokes I, and so of the gains, with weights."""
    turn = np.exp(-1j * np.angle(obs.stokes_i[own]))
    values = obs.correlations[own, RL] * turn, (obs.correlations[own, LR] * turn).conj()
    return np.array(values), np.array([obs.sigma[own, RL], obs.sigma[own, LR]]) ** -2
