"""A small experiment, and a writer of UVFITS that shares no code with polmem's."""

from dataclasses import dataclass, field
from itertools import combinations, product

import numpy as np
import pytest
from astropy.io import fits

import polmem
from polmem.core.samples import COLUMNS

STATIONS = {
    "AA": (2225061.0, -5440061.0, -2481681.0),
    "AZ": (-1828796.0, -5054406.0, 3427865.0),
    "LM": (-768715.0, -5988507.0, 2063354.0),
    "PV": (5088967.0, -301681.0, 3825012.0),
}
MIDNIGHT = 2457854.5
DEFAULT_AXES = ("COMPLEX", "STOKES", "FREQ", "IF", "RA", "DEC")


def table(name, version=1, header=(), **columns):
    made = [
        fits.Column(label.replace("_", " "), form, array=np.array(values))
        for label, (form, values) in columns.items()
    ]
    hdu = fits.BinTableHDU.from_columns(made, name=name, ver=version)
    hdu.header.update(header)
    return hdu


@dataclass
class Experiment:
    """Four stations, four times across midnight, two IFs of three channels. Tests alter it."""

    parameters: list = field(default_factory=list)  # of (name, values, scale, zero)
    axes: tuple = DEFAULT_AXES
    stokes: tuple = (-1, -1)
    frequency: tuple = (43e9, 8e6, 1)
    header: dict = field(default_factory=lambda: {"OBJECT": "3C 84", "EQUINOX": 2000.0})
    bitpix: int = -64

    def __post_init__(self):
        random = np.random.default_rng(1)
        rows = list(product([-15, -5, 5, 15], combinations(range(1, 5), 2)))
        self.days = np.array([seconds for seconds, _ in rows]) / 86400
        self.first, self.second = np.array([pair for _, pair in rows]).T
        self.uvw = random.uniform(-0.02, 0.02, (3, len(rows)))
        shape = (len(rows), 2, 3, 4)  # rows, IF, channel, product
        self.values = random.normal(size=shape) + 1j * random.normal(size=shape)
        self.weights = random.uniform(50, 200, shape)
        self.set("UU", self.uvw[0]).set("VV", self.uvw[1]).set("WW", self.uvw[2])
        self.set("BASELINE", 256 * self.first + self.second).set("DATE", self.days, zero=MIDNIGHT)
        self.set("INTTIM", np.full(len(rows), 10.0))
        self.tables = {"AN": self.stations(), "FQ": self.setups()}

    def set(self, name, values, scale=1.0, zero=0.0):
        return self.drop(name).add(name, values, scale, zero)

    def add(self, name, values, scale=1.0, zero=0.0):
        self.parameters.append((name, np.broadcast_to(values, len(self.values)), scale, zero))
        return self

    def drop(self, *names):
        self.parameters = [entry for entry in self.parameters if entry[0] not in names]
        return self

    def stations(self, numbers=(1, 2, 3, 4), order=(0, 1, 2, 3), version=1, header=(), **columns):
        columns = {
            "ANNAME": ("8A", list(STATIONS)),
            "STABXYZ": ("3D", list(STATIONS.values())),
            "NOSTA": ("1J", numbers),
            "MNTSTA": ("1J", [0, 4, 5, 1]),
            "POLAA": ("1E", [0, 0, 0, 45]),
        } | columns
        listed = {k: (form, np.array(values)[list(order)]) for k, (form, values) in columns.items()}
        return table(
            "AIPS AN", version, {"ARRNAM": "EHT", "TIMSYS": "UTC", **dict(header)}, **listed
        )

    def setups(self, offsets=((0, 64e6),), widths=((8e6, 8e6),), sidebands=None, numbers=(1,)):
        count = len(offsets[0])
        return table(
            "AIPS FQ",
            FRQSEL=("1J", numbers),
            IF_FREQ=(f"{count}D", offsets),
            CH_WIDTH=(f"{count}E", widths),
            SIDEBAND=(f"{count}J", sidebands or np.sign(widths)),
        )

    def extra(self, kind, **columns):
        self.tables[kind] = table(f"AIPS {kind}", **columns)

    def cube(self):
        data = np.stack([self.values.real, self.values.imag, self.weights], axis=-1)
        data = data[:, None, None] if "IF" in self.axes else data[:, None, None, 0]
        stored = [axis for axis in reversed(DEFAULT_AXES) if axis in self.axes]
        return data.transpose(0, *(stored.index(axis) + 1 for axis in reversed(self.axes)))

    def axis_cards(self, first, keys):
        known = {"STOKES": (*self.stokes, 1), "FREQ": self.frequency}
        known |= {"RA": (49.95, 1, 1), "DEC": (41.5, 1, 1)}
        return {
            key.format(k): value
            for k, axis in enumerate(self.axes, start=first)
            for key, value in zip(keys, (axis, *known.get(axis, (1, 1, 1))), strict=True)
        }

    def write(self, path):
        names, columns, scales, zeros = map(list, zip(*self.parameters, strict=True))
        data = fits.GroupData(self.cube(), parnames=names, pardata=columns, bitpix=self.bitpix)
        hdu = fits.GroupsHDU(data)
        for k, (scale, zero) in enumerate(zip(scales, zeros, strict=True), start=1):
            hdu.header.update({f"PSCAL{k}": scale, f"PZERO{k}": zero})
        hdu.header.update(self.axis_cards(2, ("CTYPE{}", "CRVAL{}", "CDELT{}", "CRPIX{}")))
        hdu.header.update(self.header)
        fits.HDUList([hdu, *self.tables.values()]).writeto(path, overwrite=True)
        return path

    def write_table_form(self, path, compressed=False):
        cube, columns = self.cube(), {name: ("1D", v) for name, v, _, _ in self.parameters}
        if compressed:
            columns |= {"WEIGHT": ("1E", self.weights.max(axis=(1, 2, 3)))}
            columns |= {"SCALE": ("1D", np.full(len(cube), 2e-4))}
            cube = np.where(cube[..., 2:] > 0, np.rint(cube[..., :2] / 2e-4), -32767)
        form, k = f"{cube[0].size}{'I' if compressed else 'D'}", len(columns) + 1
        hdu = table("AIPS UV", **columns, VISIBILITIES=(form, cube.reshape(len(cube), -1)))
        hdu.header.update(
            self.axis_cards(1, [f"{{}}{w}{k}" for w in ("CTYP", "CRVL", "CDLT", "CRPX")])
        )
        hdu.header.update(self.header)
        fits.HDUList([fits.PrimaryHDU(), *self.tables.values(), hdu]).writeto(path)
        with fits.open(path, mode="update") as hdus:
            hdus[-1].header[f"TDIM{k}"] = str(cube.shape[:0:-1]).replace(" ", "")
            hdus[-1].header[f"TZERO{list(columns).index('DATE') + 1}"] = MIDNIGHT
        return path


@pytest.fixture
def experiment():
    return Experiment()


@pytest.fixture
def read(tmp_path):
    """Write an experiment, and read it with polmem."""
    return lambda made, **options: polmem.read_observation(
        made.write(tmp_path / "x.uvf"), **options
    )


@pytest.fixture
def plain(read):
    return read(Experiment())


@pytest.fixture(scope="session")
def assert_same():
    def check(found, expected, rtol=1e-12):
        assert found.array.names == expected.array.names
        assert found.source.name == expected.source.name
        np.testing.assert_allclose(found.time, expected.time, rtol=0, atol=1e-7)
        for name in COLUMNS:
            found_column, expected_column = getattr(found, name), getattr(expected, name)
            np.testing.assert_allclose(found_column, expected_column, rtol, rtol, err_msg=name)

    return check


@pytest.fixture
def picture():
    """An image with nothing symmetrical about it."""
    random = np.random.default_rng(2)
    grid = polmem.Grid("70uas", (4, 7), centre=("20uas", "-5uas"))
    i, q, u, v = random.uniform(0.1, 1, (4, *grid.shape))
    source = polmem.Source("M87", ra="187.7deg", dec="12.4deg")
    return polmem.Image(grid, i, q + 1j * u, v=v, source=source, frequency=230e9)


@pytest.fixture(
    params=[
        "=SUM(A1)",
        "-1+2",
        "<b>x</b>",
        "a'b\"c,d;e",
        "Sgr A★ 100%41",
        "two\nlines",
        "k: 1",
        " x" * 50,
    ]
)
def awkward_name(request):
    return request.param
