import pytest

from polmem import Source
from polmem.core.agreement import Origin, mismatches

QUASAR = Source("3C345", ra="250.745deg", dec="39.81deg")
FIRST = Origin("a", QUASAR, 58000.0, 15e9)


@pytest.mark.parametrize(
    ("other", "said"),
    [
        (Origin("b", Source("1641+399", ra="250.746deg", dec="39.81deg"), 58010.0, 16e9), None),
        (Origin("b", Source("3c345")), None),
        (Origin("b", Source()), None),
        (Origin("b", Source("Mrk501", ra="253.468deg", dec="39.81deg")), "3C345 and Mrk501, 2.09"),
        (Origin("b", Source("Mrk501")), "sources of a and b differ"),
        (Origin("b", mjd=57635.0), "dates of b and a are 365 days apart"),
        (Origin("b", frequency=43e9), "(15 and 43 GHz)"),
    ],
)
def test_each_way_of_differing_has_one_sentence(other, said):
    found = list(mismatches([FIRST, other], "so beware", source=True, days=14, band=1.2))
    assert [said in each and each.endswith(", so beware.") for each in found] == [True] * bool(said)
    assert not list(mismatches([FIRST, other], "so beware"))
