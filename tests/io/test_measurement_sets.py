"""Measurement Sets give what the same data give as UVFITS. pyuvdata converts them."""

import shutil
import sys
import warnings
from contextlib import contextmanager, nullcontext
from dataclasses import replace

import numpy as np
import pytest

import polmem
from polmem import limits
from polmem.cli.main import main
from polmem.instrument.sites import mounted_stations
from polmem.io.ms import reading

pytestmark = pytest.mark.peers


@pytest.fixture(scope="module")
def convert(require, tmp_path_factory):
    require("casacore")
    require("pyuvdata")

    def to_measurement_set(path, **options):
        target = tmp_path_factory.mktemp("ms") / "data.ms"
        with warnings.catch_warnings(action="ignore"):  # Its remarks are not ours to mend.
            from astropy.utils import iers
            from pyuvdata import UVData

            with iers.conf.set_temp("auto_download", False):
                UVData.from_file(path, file_type="uvfits").write_ms(str(target), **options)
        return target

    return to_measurement_set


@pytest.fixture(scope="module")
def twins(convert, outside, tmp_path_factory):
    """A scan of real data in four IFs, with mounts of several kinds, as UVFITS and as a set."""
    path = tmp_path_factory.mktemp("uvfits") / "o.uvfits"
    obs = polmem.read_observation(outside("real/3C273_2016_dec.UVP"))
    obs = obs.take(obs.scan == 2)
    array = obs.array.change("FD", mount="x-y").change(
        "LA", mount="nasmyth-left", feed_angle="45deg"
    )
    replace(obs, array=array).write(path)
    return path, convert(path)


@pytest.fixture
def expected(twins):
    return polmem.read_observation(twins[0])


@pytest.fixture
def ms(twins, tmp_path):
    return shutil.copytree(twins[1], tmp_path / "copy.ms")


@contextmanager
def editing(path):
    from casacore import tables

    with tables.table(str(path), readonly=False, ack=False) as table:
        yield table


def add_column(table, name, like, values):
    from casacore import tables

    description = table.getcoldesc(like) | {
        "dataManagerType": "StandardStMan",
        "dataManagerGroup": name,
    }
    table.addcols(tables.makecoldesc(name, description))
    table.putcol(name, values)


def test_a_set_equals_its_uvfits(ms, expected, assert_same):
    obs = polmem.read_observation(ms)
    assert_same(obs, expected, rtol=1e-6)
    assert (obs.source.ra, obs.source.dec) == pytest.approx(
        (expected.source.ra % (2 * np.pi), expected.source.dec), abs=1e-12
    )
    np.testing.assert_allclose(obs.array.positions, expected.array.positions, atol=1e-3)
    assert [s.mount for s in obs.array] == [s.mount for s in expected.array]
    assert obs.array["LA"].feed_angle == pytest.approx(np.pi / 4)
    assert eval(obs.provenance.code, {"polmem": polmem}).checksum == obs.checksum


def test_a_file_from_casa_itself_equals_its_set(convert, outside, assert_same):
    path = outside("formats/casa_0235+164_15GHz.uvf")
    obs, expected = polmem.read_observation(convert(path)), polmem.read_observation(path)
    assert obs.duration == pytest.approx(expected.duration, rel=1e-3)  # Each had to guess them.
    assert_same(replace(obs, duration=expected.duration), expected, rtol=1e-6)


def test_linear_feeds_are_converted(convert, expected, assert_same, tmp_path):
    whole = expected.take(np.isfinite(expected.sigma).all(axis=1))
    array = polmem.Array(replace(station, feeds="linear") for station in whole.array)
    replace(whole, array=array).write(path := tmp_path / "xy.uvfits", native_feeds=True)
    obs = polmem.read_observation(convert(path))
    assert obs.correlations == pytest.approx(whole.correlations, abs=1e-5)
    assert_same(obs, polmem.read_observation(path), rtol=1e-6)


def test_pyuvdatas_own_signs_are_turned_back(convert, twins, expected, assert_same):
    assert_same(polmem.read_observation(convert(twins[0], flip_conj=False)), expected, rtol=1e-6)


def test_corrected_data_come_first_and_each_column_has_its_own_errors(ms, expected, capsys):
    with editing(ms) as table:
        add_column(table, "CORRECTED_DATA", "DATA", 2 * table.getcol("DATA"))
        for name in ("WEIGHT", "WEIGHT_SPECTRUM"):
            table.putcol(name, table.getcol(name) / 4)
    for column, gain in ((None, 2), ("corrected", 2), ("DATA", 1)):
        obs = polmem.read_observation(ms, data_column=column)
        assert obs.correlations == pytest.approx(gain * expected.correlations, rel=1e-6)
        assert obs.sigma == pytest.approx(gain * expected.sigma, rel=1e-6)
    assert obs.provenance.code.endswith("data_column='DATA')")
    assert main(["info", str(ms), "--data-column", "model"]) == 2
    assert "column model for this source, only CORRECTED_DATA and DATA" in capsys.readouterr().err
    for command in ("faraday", "spectrum"):
        assert main([command, str(ms), "--data-column", "model", "-o", f"{ms}.fits"]) == 2
        assert "no data column model" in capsys.readouterr().err


def test_a_set_is_the_same_however_many_rows_are_read_at_once(ms, monkeypatch):
    whole = polmem.read_observation(ms)
    monkeypatch.setattr(reading, "_SAMPLES_AT_ONCE", 100)
    in_blocks = polmem.read_observation(ms)
    assert (in_blocks.checksum, in_blocks.provenance) == (whole.checksum, whole.provenance)


def test_flags_weights_and_autocorrelations(ms, expected):
    with editing(ms) as table:
        table.removecols("WEIGHT_SPECTRUM")
        table.putcell("FLAG_ROW", 0, True)
        table.putcell("FLAG", 1, np.ones((1, 4), bool))
        table.putcell("WEIGHT", 2, np.zeros(4))
        table.putcell("ANTENNA2", 3, table.getcell("ANTENNA1", 3))
        table.putcell("FLAG", 4, np.array([[False, True, False, False]]))  # RL, in CASA's order
    obs = polmem.read_observation(ms)
    assert dict(obs.provenance.left_out) == {"autocorrelations": 1, "flagged": 3}
    assert np.argwhere(np.isinf(obs.sigma)).tolist() == [[0, 2]]
    assert obs.sigma[1:] == pytest.approx(expected.sigma[5:], rel=1e-6)


def test_fields_are_chosen_by_name_or_number(ms, expected):
    with editing(ms / "FIELD") as fields:
        fields.copyrows(fields)
        fields.putcell("NAME", 1, "OTHER")
        fields.putcell("PHASE_DIR", 1, np.array([[-1.0, 0.5]]))
    with editing(ms) as table:
        table.putcol("FIELD_ID", table.getcol("DATA_DESC_ID") // 3)
    with pytest.raises(polmem.FileError, match="'OTHER'; choose one with source="):
        polmem.read_observation(ms)
    for wanted in ("other", 1):
        obs = polmem.read_observation(ms, source=wanted)
        assert (obs.source.ra, obs.source.dec) == pytest.approx((2 * np.pi - 1, 0.5))
        assert set(obs.frequency) == {expected.frequency.max()}
        assert dict(obs.provenance.left_out) == {"other sources": len(expected) - len(obs)}
    with editing(ms / "FIELD") as fields:
        fields.putcell("NAME", 0, "OTHER")
    with pytest.raises(polmem.FileError, match="choose one by its number"):
        polmem.read_observation(ms)


def test_windows_may_differ_in_channels_and_products(ms, expected):
    with editing(ms / "SPECTRAL_WINDOW") as windows:
        windows.putcell("CHAN_FREQ", 3, np.array([44.002e9, 44.001e9]))
        windows.putcell("CHAN_WIDTH", 3, np.array([-1e6, -1e6]))
    with editing(ms / "POLARIZATION") as setups:
        setups.copyrows(setups)
        setups.putcell("CORR_TYPE", 1, np.array([8]))
    with editing(ms / "DATA_DESCRIPTION") as descriptions:
        descriptions.putcell("POLARIZATION_ID", 3, 1)
    with editing(ms) as table:
        cells = {"DATA": [[1j], [2j]], "FLAG": [[False], [False]], "WEIGHT": [4.0]}
        table.removecols("WEIGHT_SPECTRUM")
        for name, cell in cells.items():
            old = table.getcol(name)
            description = {"valueType": table.coldatatype(name), "ndim": -1, "_c_order": True}
            table.removecols(name)
            table.addcols({name: description})
            for row, window in enumerate(table.getcol("DATA_DESC_ID")):
                table.putcell(name, row, np.array(cell) if window == 3 else old[row])
    obs = polmem.read_observation(ms).select(frequencies=("44GHz", "45GHz"))
    last = expected.take(expected.frequency == expected.frequency.max())
    assert obs.correlations[:, 1] == pytest.approx(np.where(obs.frequency > 44.0015e9, 1j, 2j))
    assert (set(obs.sigma_i), set(obs.bandwidth), len(obs)) == ({0.5}, {1e6}, 2 * len(last))
    lowest = obs.take(obs.frequency == 44.001e9)
    assert lowest.u / 44.001e9 == pytest.approx(last.u / last.frequency)


def test_names_mounts_and_frames_as_other_programs_write_them(ms, expected):
    with editing(ms / "ANTENNA") as antennas:
        count = antennas.nrows()
        antennas.putcol("NAME", [str(k) for k in range(count)])
        antennas.putcol("MOUNT", ["ALT-AZ-NASMYTH-RH"] * (count - 1) + ["ALT-AZ+BWG-L"])
    with editing(ms / "FIELD") as fields:
        fields.putcolkeyword("PHASE_DIR", "MEASINFO", {"type": "direction", "Ref": "B1950"})
    with editing(ms) as table:
        table.putcol("TIME", table.getcol("TIME") + 36)
        table.putcolkeyword("TIME", "MEASINFO", {"type": "epoch", "Ref": "TAI"})
    obs = polmem.read_observation(ms)
    assert (obs.stations, obs.source.equinox) == (expected.stations, 1950)
    assert (obs.array["BR"].mount, obs.array["SC"].mount) == ("nasmyth-right", "waveguide-left")
    assert obs.time == pytest.approx(expected.time, abs=1e-8, rel=0)


def test_refusals_name_their_cause(ms, twins, monkeypatch):
    def refused(cause, path=ms, read=polmem.read_observation):
        with pytest.raises(polmem.FileError, match=rf"copy\.ms\S*: .*{cause}"):
            read(path)

    refused("no visibilities, not a Measurement Set", ms / "ANTENNA")
    refused("a CASA table or image", read=polmem.read_image)
    with pytest.raises(polmem.OptionError, match="for a Measurement Set"):
        polmem.read_observation(twins[0], data_column="DATA")
    with monkeypatch.context() as patch:
        patch.setattr(limits, "MAX_SAMPLES", 9)
        refused("the limit is 9; average")
    with editing(ms) as table:
        table.putcol("FLAG_ROW", np.ones(table.nrows(), bool))
    refused("samples are flagged")
    with editing(ms) as table:
        table.putcell("DATA_DESC_ID", 0, 7)
    refused("row 7 of the DATA_DESCRIPTION table")
    shutil.rmtree(ms / "FIELD")
    refused("casacore cannot read it .*FIELD")


def test_without_the_extra_the_error_says_what_to_install(monkeypatch, tmp_path):
    (tmp_path / "table.dat").touch()
    monkeypatch.setitem(sys.modules, "casacore", None)
    with pytest.raises(polmem.FileError, match=r"pip install 'polmem\[ms\]'"):
        polmem.read_observation(tmp_path)


@pytest.mark.parametrize("empty", ["undefined", "zero"])
@pytest.mark.parametrize("key", ["FIELD_ID", "DATA_DESC_ID"])
def test_each_field_and_window_has_corrected_data_or_not_for_itself(ms, expected, key, empty):
    from casacore import tables

    with editing(ms / "FIELD") as fields:
        fields.copyrows(fields, nrow=1)
        fields.putcell("NAME", 1, "CAL")
    with editing(ms) as table:
        data, raw = table.getcol("DATA"), table.getcol("DATA_DESC_ID") == 0
        table.putcol("FIELD_ID", (raw & (key == "FIELD_ID")).astype("i4"))
        table.addcols(tables.makearrcoldesc("CORRECTED_DATA", 0j, ndim=2, valuetype="complex"))
        for row in np.flatnonzero(~raw | (empty == "zero")).tolist():
            table.putcell("CORRECTED_DATA", row, 2 * data[row] * (not raw[row]))
    said = pytest.warns(polmem.PolmemWarning, match="CORRECTED_DATA is empty")
    with said if key == "DATA_DESC_ID" else nullcontext():
        obs = polmem.read_observation(ms, source="0")
    own = expected.frequency > expected.frequency.min()
    assert obs.correlations == pytest.approx(2 * expected.correlations[own], rel=1e-6)
    if key == "FIELD_ID":
        with said:
            obs = polmem.read_observation(ms, source="CAL")
        assert obs.correlations == pytest.approx(expected.correlations[~own], rel=1e-6)


def test_an_empty_spectrum_of_weights_gives_way_and_no_weights_at_all_are_named(ms, expected):
    with editing(ms) as table:
        table.putcol("WEIGHT_SPECTRUM", 0 * table.getcol("WEIGHT_SPECTRUM"))
    assert polmem.read_observation(ms).sigma == pytest.approx(expected.sigma, rel=1e-6)
    with editing(ms) as table:
        table.putcol("WEIGHT", 0 * table.getcol("WEIGHT"))
    with pytest.raises(polmem.FileError, match="have no weight"):
        polmem.read_observation(ms)


def test_sigma_of_a_whole_window_is_shared_among_its_channels(ms, expected):
    with editing(ms) as table:
        add_column(table, "CORRECTED_DATA", "DATA", table.getcol("DATA"))
        table.putcol("WEIGHT", 16 * table.getcol("WEIGHT"))
        table.putcol("SIGMA", table.getcol("SIGMA") / 4)
    found = polmem.read_observation(ms, data_column="DATA")
    assert found.sigma == pytest.approx(expected.sigma, rel=1e-6)


def test_a_set_may_state_that_stokes_i_is_a_sum(ms, expected):
    with editing(ms) as table:
        table.putkeyword("pyuvdata_polconv", "sum")
    assert polmem.read_observation(ms).stokes_i == pytest.approx(2 * expected.stokes_i, rel=1e-6)


def test_placeholder_mounts_are_those_of_the_known_telescopes(convert, exact, tmp_path):
    exact.write(tmp_path / "eht.uvfits")
    with editing((ms := convert(tmp_path / "eht.uvfits")) / "ANTENNA") as table:
        table.putcol("MOUNT", ["ALT-AZ"] * table.nrows())
    found = mounted_stations(polmem.read_observation(ms))
    assert [s.mount for s in found] == [s.mount for s in mounted_stations(exact)]


def test_a_mosaic_is_offered_by_its_fields(ms):
    with editing(ms / "FIELD") as fields:
        for row in (1, 2):
            fields.copyrows(fields, nrow=1)
            fields.putcell("NAME", row, "Disk")
            fields.putcell("PHASE_DIR", row, fields.getcell("PHASE_DIR", 0) + 1e-4 * row)
    with editing(ms) as table:
        table.putcol("FIELD_ID", np.arange(table.nrows(), dtype="i4") % 3)
    with pytest.raises(polmem.FileError, match="the mosaic 'Disk', whose fields are 1, 2"):
        polmem.read_observation(ms)
    assert polmem.read_observation(ms, source="2").source.name == "Disk"
