from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable

from polmem import Beam, DataError, Grid, OptionError, PolmemWarning, Source, analysis, read_image
from polmem.core.units import MAS


def at(found, plane, east, north):
    grid = found.image.grid
    return plane[np.abs(grid.y / MAS - north).argmin(), np.abs(grid.x / MAS - east).argmin()]


def test_epochs_at_other_places_beams_and_pixels_give_the_mean_about_the_core(skies):
    def epoch(flux, east, north):
        knot = skies.blob(flux / 4, east + 4, north - 3, width=0.6)
        return skies.image(skies.blob(flux, east, north, width=0.6) + knot, 0.1j * knot)

    epochs = [
        skies.result(epoch(1, 0.13, -0.31), beam=Beam("2mas", "0.5mas")),
        epoch(2, -2.07, 1.02).restore(Beam("1.2mas", "0.7mas", "40deg"), grid=Grid("30mas", 200)),
        epoch(3, 1.5, 0.55),
    ]
    found = analysis.stack(epochs, beam="1.5mas")
    grid, square = found.image.grid, 1.5**2 + 0.6**2
    core, knot = (
        2 ** (-4 * ((grid.x / MAS - x) ** 2 + (grid.y[:, None] / MAS - y) ** 2) / square)
        * (grid.pixel / MAS) ** 2 / (np.pi / 4 / np.log(2) * square)
        for x, y in ((0, 0), (4, -3))
    )  # fmt: skip
    assert np.abs(found.image.i - 2 * core - 0.5 * knot).max() < 0.005 * core.max()
    assert np.abs(found.image.p - 0.05j * knot).max() < 0.005 * 0.05 * knot.max()
    assert found.table["core_east"].to_value("mas") == pytest.approx([0.13, -2.07, 1.5], abs=0.002)
    assert found.image.date is None
    assert analysis.stack(epochs[:2]).image.beam == Beam("1.2mas")


def test_the_scatter_of_the_angle_goes_the_short_way_round_and_the_noise_falls(skies, tmp_path):
    epochs = [skies.noisy(skies.jet(90, evpa=x), 2e-5, k) for k, x in enumerate((80, 90, 100))]
    found = analysis.stack(epochs)
    assert np.degrees(at(found, found.evpa_scatter, 3, 0)) == pytest.approx(10, abs=0.3)
    assert np.isnan(at(found, found.evpa_scatter, -8, 5))
    assert found.noise == pytest.approx(2e-5 / np.sqrt(3), rel=0.15)
    found.write(tmp_path / "stack.fits")
    assert read_image(tmp_path / "stack.fits").p == pytest.approx(found.image.p)
    scatter = fits.getdata(tmp_path / "stack.fits", "EVPA_SCATTER")
    assert at(found, scatter, 3, 0) == pytest.approx(10, abs=0.3)
    assert list(QTable.read(tmp_path / "stack.fits", hdu="EPOCHS")["date"]) == ["2020-01-02"] * 3
    ridges = [analysis.measure_ridge(each).table for each in (found, tmp_path / "stack.fits")]
    assert ridges[0]["width_error"].value == pytest.approx(
        ridges[1]["width_error"].value, rel=1e-4, nan_ok=True
    )


def test_beyond_its_field_a_model_is_empty_and_a_map_unknown(skies):
    wide = skies.image(skies.blob(1) + skies.blob(0.2, 10, 0))
    small = skies.image(skies.blob(1)).regrid(Grid("8mas", 40))
    for other, flux, count in ((small, 1.1, 2), (small.restore(skies.beam), 1.2, 1)):
        found = analysis.stack([wide, other], beam="1mas")
        assert found.image.flux == pytest.approx(flux, rel=1e-3)
        assert at(found, found.coverage, 10, 0) == count


def test_cores_can_be_given_where_a_knot_outshines_them(skies):
    epochs = [skies.image(skies.blob(1) + skies.blob(k, 4, 0), beam=skies.beam) for k in (0.2, 1.4)]
    with pytest.warns(PolmemWarning, match="core of epoch 2"):
        analysis.stack(epochs)
    found = analysis.stack(epochs, cores=[None, "0mas,0mas"])
    assert at(found, found.image.i, 4, 0) * skies.per_beam == pytest.approx(0.8, rel=0.01)


def test_epochs_that_do_not_belong_together(skies):
    one = skies.jet().restore(skies.beam)
    with pytest.raises(DataError, match="The sources of epoch 1 and epoch 2 differ"):
        analysis.stack([one, replace(one, source=Source(ra="10deg", dec="5deg"))])
    with pytest.raises(OptionError, match=r"epoch 2: .*cannot be sharpened"):
        analysis.stack([skies.jet(), one], beam="0.8mas")
    with pytest.raises(OptionError, match="at least two"):
        analysis.stack([one])
    with pytest.warns(PolmemWarning, match="mixes bands"):
        analysis.stack([one, replace(one, frequency=43e9)])
    with pytest.warns(PolmemWarning, match="no Q or U in epoch 2"):
        assert analysis.stack([one, replace(one, p=None)]).image.p is None
