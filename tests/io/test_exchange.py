"""Conventions that a header states are obeyed, and other programs get what they expect of ours."""

import json
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

import polmem
from polmem import PolmemWarning, analysis
from polmem.data.facts import facts
from polmem.instrument.sites import SITES, mounted_stations, without_placeholders
from polmem.io.fits_writing import record_hdu


def test_stokes_i_may_be_the_sum_of_the_hands(experiment, read, plain):
    experiment.header["POLCONV"] = "sum"
    obs = read(experiment)
    assert (obs.correlations == 2 * plain.correlations).all()
    assert (obs.sigma == 2 * plain.sigma).all()
    experiment.header["POLCONV"] = "other"
    with pytest.warns(PolmemWarning, match="convention 'other' is unknown"):
        assert (read(experiment).correlations == plain.correlations).all()


@pytest.mark.parametrize(("stated", "sign"), [("IAU", 1), ("COSMO", -1), ("cosmo", -1)])
def test_u_has_the_sign_of_the_iau(picture, tmp_path, stated, sign):
    picture.write(path := tmp_path / "i.fits")
    fits.setval(path, "POLCCONV", value=stated)
    assert (polmem.read_image(path).p == picture.p.real + 1j * sign * picture.p.imag).all()


def test_a_movie_has_four_axes_that_astropy_reads(picture, tmp_path):
    polmem.Movie([picture, replace(picture, i=2 * picture.i)], 57854.5, 600).write(tmp_path / "m")
    cube, header = fits.getdata(tmp_path / "m", header=True)
    assert (cube[0, 1] == 2 * picture.i).all()
    assert (cube[2, 0] == picture.p.imag).all()
    assert WCS(header, fix=False).wcs_pix2world([[0, 0, 1, 0]], 0)[0, 2] == 43200 + 900


def test_history_goes_on_with_what_polmem_did(outside, tmp_path):
    path = outside("jets/0316_43GHz.uvfits")
    obs = polmem.read_observation(path)
    point = polmem.Image(polmem.Grid("1uas", 1), np.ones((1, 1)))
    polmem.calibration.solve_gains(obs, point).apply(obs).write(tmp_path / "a.uvfits")
    before, after = (
        list(fits.getheader(each)["HISTORY"]) for each in (path, tmp_path / "a.uvfits")
    )
    assert [line for line in before if line not in after] == []
    assert "POLMEM Station gains have been divided out." in after
    obs.write(tmp_path / "b.uvfits")
    assert polmem.read_observation(tmp_path / "b.uvfits").sigma == pytest.approx(obs.sigma)


def test_a_checksum_fits_a_signed_integer():
    assert -(2**31) <= min(sums := [record_hdu("R", k).header["CRC32"] for k in range(20)]) < 0
    assert max(sums) < 2**31


def test_linear_feeds_are_square_to_each_other_and_listed_by_their_names(exact, tmp_path):
    array = polmem.Array(replace(station, feeds="linear") for station in exact.array)
    replace(exact, array=array).write(path := tmp_path / "xy.uvfits", native_feeds=True)
    table = fits.getdata(path, "AIPS AN")
    assert table["POLAB"] - table["POLAA"] == pytest.approx(90)
    assert list(facts(polmem.read_observation(path))["products"]) == ["XX", "YY", "XY", "YX"]


def test_the_kvn_has_its_mounts_at_any_frequency(tmp_path):
    sites = zip(("KY", "KU", "KT"), ("KYS", "KUS", "KTN"), strict=True)
    array = polmem.Array(replace(SITES[site], name=name, sefd=3000) for name, site in sites)
    source = polmem.Source("P", ra="50deg", dec="41deg")
    obs = polmem.simulation.tracks(array, source, "129GHz", cadence="1h")
    replace(obs, correlations=obs.correlations + 1).write(path := tmp_path / "k.uvfits")
    with fits.open(path, mode="update") as hdus:
        del hdus["POLMEM"]
    assert {s.mount for s in mounted_stations(polmem.read_observation(path))} == {"alt-az"}


@pytest.mark.parametrize(("hertz", "kept"), [(86e9, ["EB", "New"]), (230e9, [])])
def test_alt_az_for_all_is_withdrawn_where_it_cannot_be_so(hertz, kept):
    stations = [replace(SITES[name], mount="alt-az") for name in ("EB", "PV")]
    stations.append(polmem.Station("New", (6.4e6, 0, 0), mount="alt-az"))
    notes = []
    assert [s.name for s in without_placeholders(stations, hertz, notes) if s.mount] == kept
    assert len(notes) == 1


def test_a_version_may_be_written_as_a_float(tmp_path, request):
    record = json.loads((request.path.parent / "released/leakage-1.json").read_text())
    (tmp_path / "d.json").write_text(json.dumps(record | {"polmem_leakage_version": 1.0}))
    assert len(polmem.read_leakage(tmp_path / "d.json").stations) > 1


@pytest.mark.parametrize(
    ("row", "fixed"),
    [
        ("1v 1v 120 0.3v 0.8 10 1", ()),
        ("1 1 120v 0.3 0.8 10v 1", ("flux",)),
        ("1v 1 120 0.3v 1 0 1", ("distance", "direction")),
        ("1v 1v 120v 0.3 0.8 10 1", ("major", "ratio", "angle")),
    ],
)
def test_a_v_frees_its_whole_group_as_in_difmap(tmp_path, row, fixed):
    (tmp_path / "a.mod").write_text(row)
    analysis.read_components(tmp_path / "a.mod").write(tmp_path / "b.mod")
    for name in ("a.mod", "b.mod"):
        assert [one.fixed for one in analysis.read_components(tmp_path / name)] == [fixed]


def test_what_difmap_cannot_hold_apart_stays_fixed(tmp_path):
    one = analysis.Component("1Jy", "1mas", "1mas", "0.3mas", fixed="direction")
    with pytest.warns(PolmemWarning, match="fixes the distance of component 1 too"):
        analysis.Components.of([one]).write(tmp_path / "a.mod")
    assert next(iter(analysis.read_components(tmp_path / "a.mod"))).free == ("flux", "major")
