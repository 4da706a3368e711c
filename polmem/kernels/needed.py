"""The kernels that each kind of sky calls, to be compiled in advance. The slowest come first."""

from polmem.kernels import beyond_gains, dense, dtft, gains, gaussians, lbfgs, objective, variables
from polmem.kernels.terms import data_terms, leakage, regularizers, station_terms

BY_CELLS = (
    *(lbfgs.advance, station_terms.amplitude, gains.solve, station_terms.closure_phase),
    *(beyond_gains.leave, objective.add_terms, gaussians.visibilities, data_terms.polarization),
    *(gaussians.jacobian, dense.lower_sum, dense.correlation, dense.mirror),
)
BY_PIXELS = (
    *(objective.descend, variables.to_planes, dtft.forward, dtft.adjoint),
    *(*BY_CELLS, variables.chain, leakage.leaky_ratio, regularizers.moments),
)
