"""Skies whose truth is known in closed form. Lengths are in mas, and angles in degrees."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import polmem
from polmem import Beam, Grid, Image, Source
from polmem.core.units import FWHM_PER_SIGMA, MAS


class Skies:
    grid = Grid("32mas", 160)
    source = Source("jet", ra="77.358deg", dec="45.693deg")
    beam = Beam("1mas")
    per_beam = np.pi / 4 / np.log(2) / 0.2**2
    east, north = np.meshgrid(grid.x / MAS, grid.y / MAS)

    def image(self, i, p=None, beam=None):
        labels = {"source": self.source, "frequency": 15e9, "date": "2020-01-02"}
        return Image(self.grid, i, p, beam=beam, **labels)

    def blob(self, flux, east=0.0, north=0.0, width=1.0):
        squares = (self.east - east) ** 2 + (self.north - north) ** 2
        plane = np.exp(-4 * np.log(2) * squares / width**2)
        return flux * plane / plane.sum()

    def flow(self, along, across, *, index=1.0, width=2.0):
        """1 Jy, with an FWHM of ``width`` at 6 mas that grows as the power ``index``."""
        fwhm = np.hypot(width * (np.maximum(along, 0.1) / 6) ** index, 0.3)
        plane = np.exp(-4 * np.log(2) * (across / fwhm) ** 2) / fwhm * (along > 0) * (along < 14)
        plane *= np.exp(-np.abs(along) / 8)
        return plane / plane.sum()

    def jet(self, angle=120, *, core=(0.0, 0.0), evpa=150, **shape):
        """A straight jet of 1 Jy, 10% polarized, from an unpolarized core of 1 Jy."""
        places = (self.north - core[1] + 1j * (self.east - core[0])) / np.exp(
            1j * np.radians(angle)
        )
        flow = self.flow(places.real, places.imag, **shape)
        p = 0.1 * flow * np.exp(2j * np.radians(evpa))
        return self.image(flow + self.blob(1, *core, width=0.4), p)

    def noise(self, rms, seed):
        """I, Q and U in Jy per pixel, correlated as the beam is, with ``rms`` Jy per beam."""
        sigma = 5 / FWHM_PER_SIGMA / np.sqrt(2)
        white = np.random.default_rng(seed).normal(size=(3, *self.grid.shape))
        smooth = gaussian_filter(white, (0, sigma, sigma), mode="wrap")
        return smooth * 2 * sigma * np.sqrt(np.pi) * rms / self.per_beam

    def noisy(self, image, rms, seed):
        i, q, u = self.noise(rms, seed)
        image = image if image.beam else image.restore(self.beam)
        return replace(image, i=image.i + i, p=image.p + q + 1j * u)

    def result(self, image, *, beam=None, residual=None, samples=(), noise=1e-5):
        """A result that holds ``image``, without the wait for a fit."""
        old = polmem.read_result(Path(__file__).parents[2] / "io/released/result-4.fits")
        beam, figures = (
            beam or self.beam,
            ("rms", "thermal_rms", "pol_rms", "point_error", "pol_point_error"),
        )
        return replace(
            old,
            image=image,
            beam=beam,
            residual=self.image(0 * image.i if residual is None else residual, beam=beam),
            residual_statistics=replace(old.residual_statistics, **dict.fromkeys(figures, noise)),
            samples=tuple(samples),
            settings=replace(old.settings, primary_beam=None),
            movie=None,
        )

    def position(self, east, north):
        """Right ascension and declination in degrees."""
        return 77.358 + east / 3.6e6 / np.cos(np.radians(45.693)), 45.693 + north / 3.6e6

    def circle(self, east, north, radius):
        ra, dec = self.position(east, north)
        return f'circle({ra:.13f},{dec:.13f},{radius / 1e3}")'


@pytest.fixture(scope="session")
def skies():
    return Skies()


@pytest.fixture
def ds9(tmp_path):
    """Return a function that writes its lines as a DS9 file."""

    def write(*lines, frame="fk5"):
        path = tmp_path / "areas.reg"
        path.write_text("\n".join(["# Region file format: DS9", frame, *lines, ""]))
        return path

    return write
