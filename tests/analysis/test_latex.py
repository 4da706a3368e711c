from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.table import MaskedColumn, QTable, Table

import polmem
from polmem import analysis
from polmem.cli.main import main

RELEASED = Path(__file__).parent / "released"


def rows(text):
    lines = (line.removesuffix(r" \\") for line in text.splitlines() if line.endswith(r"\\"))
    return [line.split(" & ") for line in lines]


@pytest.mark.parametrize(
    ("value", "error", "expected"),
    [
        (1.23456, 0.04, r"$1.23 \pm 0.04$"),
        (1.23456, 0.0123, r"$1.235 \pm 0.012$"),
        (1.23456, 0.3, r"$1.2 \pm 0.3$"),
        (614.2, 124.0, r"$610 \pm 120$"),
        (-0.001, 0.5, r"$0.0 \pm 0.5$"),
        (2004.123, 0.87, r"$2004.1 \pm 0.9$"),
        (4.97e10, 1.2e10, r"$(5.0 \pm 1.2) \times 10^{10}$"),
        (9.98e7, 8.3e6, r"$(1.00 \pm 0.08) \times 10^{8}$"),
        (3.21e-7, 5e-9, r"$(3.21 \pm 0.05) \times 10^{-7}$"),
        (0.06, 0.0, "$0.0600$"),
        (0.0, 0.0, "$0$"),
        (np.nan, 0.1, r"\ldots"),
        (3.0, np.inf, r"\ldots"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, expected):
    table = Table({"x": [value], "x_error": [error]})
    assert rows(analysis.latex_table(table, ["x"])) == [["X"], [expected]]


def test_limits_face_the_right_way_and_are_rounded_outward():
    table = QTable()
    table["major"], table["major_error"] = [0.01, 0.5] * units.mas, [90, 40] * units.uas
    table["major_limit"] = [0.1201, np.nan] * units.mas
    table["brightness_temperature"] = [np.nan, np.nan] * units.K
    table["brightness_temperature_limit"] = [1.49e11, np.nan] * units.K
    assert rows(analysis.latex_table(table))[1:] == [
        [r"($\mathrm{mas}$)", r"($\mathrm{K}$)"],
        ["$< 0.13$", r"$> 1.4 \times 10^{11}$"],
        [r"$0.50 \pm 0.04$", r"\ldots"],
    ]


def test_names_are_escaped_years_are_told_apart_and_empty_columns_go():
    table = Table({"knot": ["a_1&%", r"\input"], "year": [2010.5257, 2013.1595]})
    table["empty"], table["count"] = np.nan, MaskedColumn([-3, 0], mask=[False, True])
    assert rows(analysis.latex_table(table)) == [
        ["Knot", "Year", "Count"],
        [r"a\_1\&\%", "$2010.53$", "$-3$"],
        [r"\textbackslash{}input", "$2013.16$", r"\ldots"],
    ]


def test_each_kind_of_our_tables_is_printed_whole():
    folder = RELEASED / "components-1"
    spectrum = analysis.read_spectral_index(RELEASED / "spectrum-1.fits")
    for table, count in (
        (analysis.read_components(folder / "2023.ecsv"), 2 + 2),
        (analysis.read_components(folder / "2023.mod"), 2 + 2),
        (analysis.follow_components(sorted(folder.glob("20*.ecsv"))), 2 + 1),
        (folder / "motion_matching.ecsv", 2 + 8),
        (spectrum.core_shift, 2 + 2),
        (analysis.read_survey(RELEASED / "survey-1/out"), 1 + 2),
    ):
        text = analysis.latex_table(table)
        assert "nan" not in text
        assert "None" not in text
        assert len(rows(text)) == count
        (width,) = set(map(len, rows(text)))
        assert len(text.partition(r"\begin{tabular}{")[2].partition("}")[0]) == width


def test_the_command_writes_chosen_columns_and_names_a_slip(tmp_path, capsys):
    table, output = str(RELEASED / "components-1/motion.ecsv"), tmp_path / "out.tex"
    words = ["table", table, "-o", str(output), "--caption", "Knots", "--columns"]
    assert main([*words, "knot,speed"]) == 2
    assert "motion.ecsv: There is no column 'speed'" in capsys.readouterr().err
    assert not output.exists()
    assert main([*words, "knot,ejection"]) == 0
    assert r"\caption{Knots}" in output.read_text()
    knot, ejection = rows(output.read_text())[-1]
    assert knot == "B"
    assert float(ejection.strip("$").split()[0]) == pytest.approx(2019, abs=0.02)
    assert main(["table", str(output)]) == 2
    assert "not an ECSV table" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (3, "must be an Astropy table"),
        (Table({"x": np.ones((2, 2))}), "one real number"),
        (Table({"x": [np.nan]}), "no values"),
        (QTable({"x": [1] * units.m, "x_error": [1] * units.s}), "not in the unit"),
    ],
)
def test_what_cannot_be_printed_is_refused(table, cause):
    with pytest.raises(polmem.OptionError, match=cause):
        analysis.latex_table(table)
