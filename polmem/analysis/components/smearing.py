"""Undoing what averaging does to components far from the phase centre.

The loss is g (M − ⟨M⟩), and is added back to the data. M is the model at an average's own (u, v),
⟨M⟩ its mean over the samples that were averaged, and g the baseline's gain.
"""

from dataclasses import replace

import numpy as np

from polmem.analysis.components.finding import Fit
from polmem.core.columns import Complexes
from polmem.core.samples import PARALLEL
from polmem.imaging.prepare.averaging import smearing
from polmem.imaging.prepare.cleaning import Prepared


def smearing_loss(
    unaveraged: Prepared, prepared: Prepared, fit: Fit, shares: Complexes
) -> Complexes:
    """Return what averaging took from the visibilities of so much of each component."""
    exact = fit.sky.visibilities(unaveraged.data) @ shares
    averaged = smearing(unaveraged, prepared, exact)
    return fit.gains.factors * (fit.sky.visibilities(prepared.data) @ shares - averaged)


def correct_smearing(unaveraged: Prepared, prepared: Prepared, fit: Fit) -> Fit:
    """Add the smearing loss back to Stokes I, where it would pass for a larger size."""
    correlations, whole = prepared.data.correlations.copy(), np.ones(len(fit.sky), dtype=complex)
    lost = smearing_loss(unaveraged, prepared, fit, whole)
    correlations[:, PARALLEL] += lost[:, None] * np.isfinite(prepared.data.sigma[:, PARALLEL])
    gains = replace(fit.gains, data=replace(prepared.data, correlations=correlations))
    return replace(fit, gains=gains.at(gains.model))
