"""Writing observations, and joining them."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

import polmem
from polmem import Array, Station

SUFFIXES = pytest.mark.parametrize("suffix", [".uvfits", ".csv"])


@pytest.fixture
def saved(tmp_path):
    def save(obs, name):
        obs.write(tmp_path / name)
        return tmp_path / name

    return save


def random_observation(seed):
    """Ragged in every way: few samples share a time, a frequency, a duration or a set of hands."""
    random = np.random.default_rng(seed)
    count, stations = random.integers(1, 60), random.choice([2, 5, 300])
    first = random.integers(stations, size=count)
    sigma = 10 ** random.uniform(-4, 2, (count, 4))
    sigma[:, 1:][random.random((count, 3)) < 0.3] = np.inf
    frequency = random.choice([86e9, 86.1e9, 90.123456789e9], count)
    return polmem.Observation(
        source=polmem.Source("S", ra=f"{random.uniform(0, 360)}deg", dec="-29deg"),
        array=Array(Station(f"S{k}", sefd=k + 1.5) for k in range(stations)),
        time=60000.99 + random.integers(6, size=count) * random.choice([1e-5, 0.3, 400]),
        duration=random.choice([0.5, 10], count),
        frequency=frequency,
        bandwidth=np.where(frequency > 90e9, 2e9, 64e6),
        station1=first,
        station2=(first + random.integers(1, stations, size=count)) % stations,
        correlations=random.normal(size=(count, 4)) + 1j * random.normal(size=(count, 4)),
        sigma=sigma,
        **dict(zip("uvw", random.normal(0, 1e9, (3, count)), strict=True)),
    )


@pytest.mark.parametrize("seed", range(15))
def test_round_trips(seed, saved, assert_same):
    obs = random_observation(seed)
    from_table = polmem.read_observation(saved(obs, "o.csv"))
    assert (from_table.checksum, from_table.array) == (obs.checksum, obs.array)
    assert from_table.source == obs.source
    from_uvfits = polmem.read_observation(path := saved(obs, "o.uvfits"))
    assert_same(from_uvfits, obs, rtol=1e-6)
    assert from_uvfits.array == obs.array
    with fits.open(path) as hdus:
        hdus.verify("exception")


def test_ifs_share_a_row_that_astropy_reads(plain, experiment, saved):
    with fits.open(saved(plain, "o.uvfits")) as hdus:
        data = hdus[0].data
        assert data.par("UU---SIN") == pytest.approx(experiment.uvw[0], rel=1e-6)
        assert data.data[..., 0].ravel() == pytest.approx(experiment.values.real.ravel(), rel=1e-6)
        assert hdus["AIPS AN"].data["MNTSTA"].tolist() == [0, 4, 5, 1]


def test_averaged_ifs_share_a_row_and_keep_their_own_uv_points(plain, saved, assert_same):
    averaged = replace(plain, correlations=np.ones((144, 4))).take(np.arange(143)).average("scan")
    path = saved(averaged, "o.uvfits")
    assert len(fits.getdata(path)) == 6
    assert_same(polmem.read_observation(path), averaged, rtol=1e-6)


@SUFFIXES
def test_a_simulation_stays_marked_as_one(suffix, plain, saved):
    marked = replace(plain, provenance=replace(plain.provenance, simulated=True))
    assert polmem.read_observation(saved(marked, f"a{suffix}")).provenance.simulated
    assert not polmem.read_observation(saved(plain, f"b{suffix}")).provenance.simulated


@SUFFIXES
def test_names_survive_as_text(suffix, awkward_name, plain, saved):
    stations = (replace(s, name=awkward_name + s.name) for s in plain.array)
    obs = replace(
        plain, source=polmem.Source(awkward_name), array=Array(stations, name=awkward_name)
    )
    back = polmem.read_observation(path := saved(obs, f"o{suffix}"))
    assert (back.source.name, back.array) == (awkward_name, obs.array)
    assert back.correlations == pytest.approx(obs.correlations, rel=1e-6)
    if suffix == ".csv":
        cells = {cell for row in csv.reader(path.read_text().splitlines()) for cell in row}
        assert all(np.isfinite(float(cell)) for cell in cells if cell.startswith(tuple("=+-@")))


def test_values_beyond_single_precision_are_not_lost_silently(plain, tmp_path):
    with pytest.raises(polmem.DataError, match="single precision"):
        replace(plain, sigma=plain.sigma * 1e40).write(tmp_path / "o.uvfits")


def test_newer_versions_are_refused(plain, saved):
    table, uvfits = saved(plain, "o.csv"), saved(plain, "o.uvfits")
    table.write_text(table.read_text().replace("version: 2", "version: 9"))
    fits.setval(uvfits, "PMUVFITS", value=9)
    for path in (table, uvfits):
        with pytest.raises(polmem.FileError, match=r"version 9 .* upgrade polmem"):
            polmem.read_observation(path)


def without_idle_stations(obs):
    array = Array(obs.array[name] for name in obs.stations)
    place = np.searchsorted(array.names, obs.array.names)
    return replace(obs, array=array, station1=place[obs.station1], station2=place[obs.station2])


@pytest.mark.parametrize(
    "part",
    [lambda o: o.station1 > 0, lambda o: o.hours > 24, lambda o: o.frequency > 43.05e9],
    ids=["stations", "dates", "frequencies"],
)
def test_joining_the_parts_gives_the_whole(part, plain, saved, assert_same):
    paths = [
        saved(without_idle_stations(plain.take(part(plain))), "a.uvfits"),
        saved(plain.take(~part(plain)), "b.csv"),
    ]
    for order in (paths, paths[::-1]):
        joined = polmem.read_observation(order)
        assert_same(joined, plain, rtol=1e-6)
        assert len(joined.bispectra()) == len(plain.bispectra())
        assert [path for path, _ in joined.provenance.files] == list(map(str, order))
        assert eval(joined.provenance.code, {"polmem": polmem}).checksum == joined.checksum


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda o: {}, "same visibilities"),
        (lambda o: {"source": polmem.Source("3C 84", ra="50deg", dec="41.5deg")}, "phase centres"),
        (lambda o: {"source": polmem.Source("M87")}, "different sources"),
        (lambda o: {"array": o.array.change("LM", position=(0, 0, 6.4e6))}, "'LM' is at another"),
    ],
)
def test_files_that_do_not_belong_together(change, cause, plain, saved):
    paths = [saved(plain, "a.csv"), saved(replace(plain, **change(plain)), "b.csv")]
    with pytest.raises(polmem.DataError, match=cause):
        polmem.read_observation(paths)


def test_joining_distant_bands_warns(plain, saved):
    paths = [saved(plain, "a.csv"), saved(replace(plain, frequency=plain.frequency * 2), "b.csv")]
    with pytest.warns(polmem.PolmemWarning, match="43.04 and 86.08 GHz"):
        assert len(polmem.read_observation(paths)) == 2 * len(plain)


def test_joining_epochs_warns(plain, saved):
    paths = [saved(plain, "a.csv"), saved(replace(plain, time=plain.time + 100), "b.csv")]
    with pytest.warns(polmem.PolmemWarning, match="100 days apart"):
        assert len(polmem.read_observation(paths)) == 2 * len(plain)


@pytest.mark.parametrize("paths", [[], ["a", "a"], None, [3]])
def test_impossible_lists_of_files(paths):
    with pytest.raises(polmem.OptionError):
        polmem.read_observation(paths)


def test_the_two_bands_of_m87_average_together(outside):
    bands = [outside(f"real/m87_2017_apr11_{band}.uvfits") for band in ("lo", "hi")]
    joined = polmem.read_observation(bands)
    assert len(joined) == 7834 + 8112
    assert len(np.unique(joined.time)) == 823
