"""Five real epochs of TXS 0506+056: our knots' motions beside those of the observers' positions."""

import numpy as np
from astropy.table import Table
from scipy.stats import linregress

import polmem
from polmem import analysis

DAYS = "2010_07_12", "2010_11_13", "2011_02_27", "2012_02_06", "2013_02_28"
REDSHIFT = 0.3365
MAS_PER_DEGREE = 3.6e6


def observers() -> None:
    """Their table has no errors, so those of the slopes come from the scatter about each line."""
    table = Table.read(polmem.datasets.fetch("0506_components"), format="ascii.csv")
    table = table[np.isin(table["date"], [day.replace("_", "-") for day in DAYS])]
    for knot in table[table["component_number"] > 0].group_by("component_number").groups:
        distance = np.hypot(knot["delta_x_est"], knot["delta_y_est"]) * MAS_PER_DEGREE
        line = linregress(knot["year"], distance)
        print(
            f"Observers' {knot['component_number'][0]}: {line.slope:.3f} ± {line.stderr:.3f}",
            f"mas/yr outward, at {np.round(distance, 2).tolist()} mas",
        )


def ours(motion: analysis.Motion) -> None:
    """Print the motions, and each knot's distances."""
    print(motion.summary())
    for name in motion.table["knot"]:
        distance = motion.matching["distance"][motion.matching["knot"] == name]
        print(name, "at", distance.round(2))


if __name__ == "__main__":
    observers()
    paths = [polmem.datasets.fetch(f"0506_{day}_15GHz") for day in DAYS]
    epochs = [polmem.read_observation(path) for path in paths]
    carried = analysis.fit_epochs(epochs, 4, polarization=False)
    ours(analysis.follow_components(carried, redshift=REDSHIFT, by_number=True))
    apart = [analysis.fit_components(obs, shape="round", polarization=False) for obs in epochs]
    ours(analysis.follow_components(apart, redshift=REDSHIFT))
