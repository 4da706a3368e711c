"""Samples of the posterior on a mesh, drawn as those of `compact.sample` are.

The data get a draw of the gains from their prior, the means of log I and of z each get a draw from
theirs, and the cells are fitted again from the image.
"""

from dataclasses import replace

import numpy as np

from polmem.core.image import Image
from polmem.core.observation import Observation
from polmem.imaging.methods.wide.intensity import Cells, descend
from polmem.imaging.methods.wide.polarization import Z_CELLS, CellRatios, Polarized
from polmem.imaging.prepare.cleaning import Prepared
from polmem.imaging.sky.log_normal import LOG_I_RMS
from polmem.imaging.solve.solver import Solver
from polmem.imaging.terms.extra_terms import ExtraTerms


def draw_sample(
    real: Cells,
    polarized: Polarized | None,
    prepared: Prepared,
    extras: ExtraTerms,
    data: Observation,
    random: np.random.Generator,
    solver: Solver,
) -> Image:
    """Fit perturbed ``data`` again, under priors whose means have been drawn from them."""
    chosen, mesh, gains = real.chosen, real.mesh, real.gains.perturbed(data, random)
    draw = np.linalg.cholesky(mesh.correlation()) @ random.normal(size=len(mesh))
    prior = replace(real.prior, mean=real.prior.mean + LOG_I_RMS / chosen.smoothness * draw)
    prepared, cells = replace(prepared, data=gains.data), replace(real, prior=prior, gains=gains)
    cells = descend(cells, prepared, extras, solver, until=1)
    if polarized is None:
        return Image(mesh.grid, mesh.draw(cells.flux))
    draw = np.linalg.cholesky(mesh.correlation(Z_CELLS)) @ random.normal(size=(len(mesh), 2))
    ratios = CellRatios(cells, extras, polarized.chosen.pol_noise_floor)
    last = ratios.fit(polarized.rms, polarized.rms[:, None] * draw, prepared, solver, until=1)
    return last.sky.image(last.x)
