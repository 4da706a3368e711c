import warnings

import pytest

import polmem
from polmem.imaging.result.report import setting_text

RING = polmem.simulation.model("ring", npix=32)


@pytest.mark.parametrize(
    ("name", "value", "idle", "busy"),
    [
        ("m_max", 0.5, {"polarization": False}, {}),
        ("pol_noise_floor", 0.01, {"polarization": False}, {}),
        ("starts", 1, {"start": RING}, {}),
        ("briggs", 1, {"method": "clean", "weighting": "natural"}, {"method": "clean"}),
    ],
)
def test_the_summary_owns_up_to_an_option_that_had_no_effect(name, value, idle, busy):
    obs = polmem.simulate(RING, "EHT2017", ideal=True, cadence="2h")

    def line(options):
        with warnings.catch_warnings(action="ignore", category=polmem.PolmemWarning):
            result = polmem.reconstruct(obs, npix=24, fov="120uas", iterations=2, **options)
        return next(row for row in result.summary().splitlines() if row.startswith(f"  {name} "))

    assert "given, but unused" in line({name: value} | idle)
    assert line({name: value} | busy).endswith("given")


def test_a_few_stations_are_listed_and_many_are_summed_up():
    assert setting_text({"LM": 0.4, "PV": 0.1}) == "LM=0.4,PV=0.1"
    many = {f"A{k}": 0.01 for k in range(43)}
    assert setting_text(many) == "0.01 at 43 stations"
    assert setting_text(many | {"A7": 0.25}) == "0.01 to 0.25 at 43 stations"
