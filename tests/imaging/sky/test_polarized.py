"""Polarization, on every kind of elements and with every kind of field."""

import numpy as np
import pytest

import polmem
from polmem.fourier.frames import FrameTransform
from polmem.fourier.operator import FourierOperator
from polmem.imaging import check_derivatives
from polmem.imaging.sky.cell_transform import CellTransform
from polmem.imaging.sky.dense import inverse
from polmem.imaging.sky.frames import Drift
from polmem.imaging.sky.mesh import Mesh
from polmem.imaging.sky.modes import CosineField, Modes
from polmem.imaging.sky.pixels import PixelSky
from polmem.imaging.sky.polarized import Elements, Polarization
from polmem.imaging.sky.polarized_cells import CellElements, WhitenedField
from polmem.imaging.sky.stationary import Spectrum, StationaryField
from polmem.imaging.sky.variables import Variables

GRID, M_MAX, FRAMES = polmem.Grid("120uas", 16), 0.8, 3
MODES, SCALE = Modes(GRID.fov, 4), np.linspace(0.4, 0.1, 16).reshape(4, 4)
STOKES_I = np.random.default_rng(0).uniform(0.001, 0.01, GRID.shape)


def cosine_pixels(data):
    pixels = Elements(STOKES_I, GRID, FourierOperator(GRID, data.u, data.v))
    return pixels, CosineField(MODES, SCALE, GRID), 2 * SCALE.size


def stationary_pixels(data):
    scale = Spectrum(0.5, 2).amplitudes(len(STOKES_I))
    z = StationaryField(mean=np.zeros((2, *GRID.shape)), scale=scale, step=1 / (1 + scale))
    return cosine_pixels(data)[0], z.shifted(np.random.default_rng(0)), 2 * scale.size


def stationary_planes(data):
    return Elements(STOKES_I, GRID), *stationary_pixels(data)[1:]


def whitened_cells(data):
    allowed = np.ones(GRID.shape, dtype=bool)
    mesh = Mesh.of(GRID, STOKES_I * np.eye(16), allowed, data, np.full(len(data), 100.0))
    assert len(set(mesh.side)) > 1
    cells = CellElements(mesh.gather(STOKES_I), GRID, CellTransform(mesh, data), mesh=mesh)
    return cells, WhitenedField(inverse(mesh.correlation()), np.eye(len(mesh)), 0.1), 2 * len(mesh)


def drifting_frames(data):
    transform = FrameTransform(GRID, data, np.linspace(-0.4, 2.4, len(data)), FRAMES)
    frames = Elements(np.stack([STOKES_I, STOKES_I.T, 2 * STOKES_I]), GRID, transform)
    z = Drift.of(CosineField(MODES, SCALE, GRID), FRAMES, 2.0)
    return frames, z, 2 * (FRAMES + 1) * SCALE.size


STILL = [cosine_pixels, stationary_pixels, whitened_cells]
KINDS = [*STILL, stationary_planes, drifting_frames]


def polarized(kind, data):
    elements, z, size = kind(data)
    return Polarization(elements, z, M_MAX), np.random.default_rng(1).normal(size=size)


@pytest.mark.parametrize("kind", KINDS)
def test_the_gradient_agrees_with_finite_differences(exact, kind):
    tolerance = 1e-3 if kind is drifting_frames else 1e-6  # Frames are in single precision.
    assert check_derivatives(*polarized(kind, exact), tolerance=tolerance) < tolerance


@pytest.mark.parametrize("kind", KINDS)
def test_stokes_i_is_held_and_m_nears_its_bound_from_below(exact, kind):
    sky, x = polarized(kind, exact)
    dark, bright = sky.image(0 * x), sky.image(1e3 * x)
    np.testing.assert_array_equal(bright.i, dark.i)
    assert 0.9 * M_MAX < np.max(abs(bright.p) / bright.i) < M_MAX


@pytest.mark.parametrize("kind", STILL)
def test_the_visibilities_are_those_of_the_image(exact, kind):
    sky, x = polarized(kind, exact)
    (i, q, u), seen = sky.predict(x)[0], exact.predicted(sky.image(x))
    np.testing.assert_allclose(i, seen.stokes_i, atol=1e-8)
    np.testing.assert_allclose(q + 1j * u, seen.correlations[:, 2], atol=1e-8)


def test_frames_are_drawn_as_their_mean(exact):
    sky, x = polarized(drifting_frames, exact)
    np.testing.assert_allclose(sky.image(x).i, STOKES_I + STOKES_I.T / 3)


def test_the_compiled_pixels_give_the_same_sky_and_gradient(exact):
    sky, x = polarized(cosine_pixels, exact)
    variables = Variables.fixed(np.log(STOKES_I)[None], MODES).with_polarization(SCALE, M_MAX)

    def results(sky):
        model, work = sky.predict(x)
        return model, sky.draw(work), *sky.pull_back(work, model, np.ones((3, *GRID.shape)))

    compiled = results(PixelSky(variables, sky.elements.transform))
    for found, expected in zip(results(sky), compiled, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-9)
