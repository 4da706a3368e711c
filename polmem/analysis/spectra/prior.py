"""The prior that ties the bands together: in each cell a power law, and a departure from it.

    log I(cell, ν) = envelope + a(cell) + α(cell) log ν + d(cell, ν)

a, α and each band's d are Gaussian fields. d is small in the thin jet, which is what aligns the
bands; and large about the core, where a band is absorbed and no power law holds.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from polmem.analysis.spectra.band import THIN_INDEX, Band
from polmem.analysis.spectra.mesh import SharedMesh
from polmem.core.columns import Floats
from polmem.core.image import Image
from polmem.imaging.methods.wide.intensity import Guess
from polmem.imaging.sky.dense import cholesky_factor, inverse
from polmem.imaging.sky.log_normal import LOG_I_RMS
from polmem.imaging.sky.mesh import CORRELATION_CELLS

_INDEX_CELLS = 8.0  # the correlation length of α
_LEVEL_RMS = 1.0  # of each band's log flux as a whole, which the data are left to decide
_OPAQUE_RMS, _OPAQUE_FRINGES = 1.5, 0.5  # d at the core, and the rms radius within which it is so
_BACKGROUND = 8.0  # times the noise, spread over the whole field: flux can still grow from it
_FIRST_RMS, _LEAST_RMS, _MOST_RMS = (0.3, 0.1), (0.1, 0.02), (1.0, 1.0)  # of α and of d
_MASKED = -40.0  # added to the log of a flux outside a mask: no data can then feel it
_PROBES = 16  # they give a trace to some 5%


@dataclass(frozen=True, eq=False)
class SpectralPrior:
    """The Gaussian prior on the (bands, cells) log fluxes.

    Attributes:
        mean: The envelope, with the spectrum of a thin jet.
       log_frequency: Each band's log ν, less the mean of them.
        opaque: The rms that d gains about the core.
        rough: The correlation of a and of d.
        smooth: That of α.
        rms: That of α, and of d in the thin jet.
    """

    mean: Floats
    log_frequency: Floats
    opaque: Floats
    rough: Floats
    smooth: Floats
    rms: Floats

    @classmethod
    def of(cls, bands: Sequence[Band], mesh: SharedMesh) -> Self:
        """Take for the envelope the mean of the bands' priors, or of their jets with haloes."""
        log_frequency = np.log([band.frequency for band in bands])
        log_frequency -= log_frequency.mean()
        thin, envelopes = np.exp(THIN_INDEX * log_frequency)[:, None], []
        for band in bands:
            plane = Guess.of_plane(band.jet.i, band.jet.grid, band.fringe).envelope
            envelopes.append(mesh.gather(band.prior or Image(band.jet.grid, plane)))
        noise = min(band.gains.noise / share for band, share in zip(bands, thin[:, 0], strict=True))
        background = _BACKGROUND * noise * mesh.side**2 / np.sum(mesh.side**2)
        mean = np.log(thin * (np.mean(envelopes / thin, axis=0) + background))
        mean[~np.array([mesh.allowed(band) for band in bands])] += _MASKED
        apart = [np.hypot(*(mesh.middle - band.core.place.T)) / band.fringe for band in bands]
        opaque = _OPAQUE_RMS * np.exp(-((np.array(apart) / _OPAQUE_FRINGES) ** 2) / 2)
        rough, smooth = mesh.correlation(CORRELATION_CELLS), mesh.correlation(_INDEX_CELLS)
        return cls(mean, log_frequency, opaque, rough, smooth, np.array(_FIRST_RMS))

    @cached_property
    def precision(self) -> Floats:
        """The inverse of the covariance, with the bands one after another."""
        bands, cells = self.mean.shape
        covariance = np.empty((bands, cells, bands, cells))
        for one, other in np.ndindex(bands, bands):
            slopes = self.rms[0] ** 2 * self.log_frequency[one] * self.log_frequency[other]
            covariance[one, :, other] = LOG_I_RMS**2 * self.rough + slopes * self.smooth
        for band, opaque in enumerate(self.opaque):
            departure = (self.rms[1] ** 2 + np.outer(opaque, opaque)) * self.rough
            covariance[band, :, band] += departure + _LEVEL_RMS**2
        return inverse(covariance.reshape(self.mean.size, -1))

    def gradient(self, logs: Floats) -> Floats:
        """Return the gradient of the cost, which is half of this times the offset from the mean."""
        return (self.precision @ (logs - self.mean).ravel()).reshape(logs.shape)

    def learned(self, logs: Floats, explained: Callable[[Floats], float]) -> Self:
        """Move the rms of α and of d towards those of most evidence (MacKay 1992).

        ``explained`` is that of the `LocalPosterior` at these ``logs``.
        """
        random, gradient, (bands, cells) = np.random.default_rng(0), self.gradient(logs), logs.shape
        smooth, rough = cholesky_factor(self.smooth).T, cholesky_factor(self.rough).T
        draws = (
            self.log_frequency[:, None, None] * (smooth @ random.normal(size=(cells, _PROBES))),
            rough @ random.normal(size=(bands, cells, _PROBES)),
        )
        found = (
            np.sum((self.log_frequency @ gradient @ smooth) ** 2),
            np.sum((gradient @ rough) ** 2),
        )
        expected = []
        for draw in draws:
            weighted = (self.precision @ draw.reshape(logs.size, -1)).reshape(draw.shape)
            expected.append((np.sum(draw * weighted) - explained(weighted)) / _PROBES)
        rms = self.rms * np.sqrt(np.divide(found, np.maximum(expected, 1e-9)))
        return replace(self, rms=np.clip(rms, _LEAST_RMS, _MOST_RMS))
