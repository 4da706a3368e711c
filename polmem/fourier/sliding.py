"""Sums of one plane against another at every shift. `scipy.signal` takes 0.5 s to import."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def overlaps(plane: NDArray[Any], other: NDArray[Any], *, inside: bool = False) -> NDArray[Any]:
    """Return Σ plane · other as ``other`` slides from the first corner to the last.

    Those are all the shifts at which they meet, or only those that keep it ``inside`` the plane.
    """
    from scipy import fft

    first = np.subtract(other.shape, 1) * inside
    last = np.add(plane.shape, other.shape) - 1 - first
    real = np.isrealobj(plane) and np.isrealobj(other)
    forward, back = (fft.rfft2, fft.irfft2) if real else (fft.fft2, fft.ifft2)
    padded = [fft.next_fast_len(int(size), real) for size in last]
    sums = back(forward(plane, padded) * forward(other[::-1, ::-1], padded), padded)
    return sums[first[0] : last[0], first[1] : last[1]]
