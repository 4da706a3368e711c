import pytest

from polmem import FileError, OptionError, analysis, datasets, plots, simulate
from polmem.analysis import Case, Experiment
from polmem.simulation import SGRA, array, model
from polmem.studies import runs

QUICK = {"npix": 24, "starts": 1, "rounds": 1, "iterations": 30}


@pytest.fixture
def offline(monkeypatch):
    def fetch(name):
        raise FileError(f"Cannot fetch {name}.")

    monkeypatch.setattr(datasets, "fetch", fetch)


def titles(figure):
    return [title for ax in figure.axes if (title := ax.get_title("left"))]


def test_a_table_gives_the_median_the_range_and_the_figure_of_the_paper():
    case = Case(label="Sgr A* | b", values={"nrmse_i": (0.1, 0.4, 0.2)}, paper={"nrmse_i": 0.251})
    outcome = Experiment(name="x", title="X", cases={"a": case}, notes=("Note.",), images=())
    cells = [[cell.strip() for cell in line.split(" | ")] for line in outcome.table().splitlines()]
    assert cells[4] == [r"| Sgr A\* \| b", "20.0 (10.0–40.0) |"]
    assert cells[5][1].startswith("*25.1*")
    summary = outcome.to_dict()["a"]
    assert (summary["nrmse_i"], summary["range"], summary["runs"]) == (
        0.2,
        {"nrmse_i": [0.1, 0.4]},
        3,
    )


def test_arrays_of_your_own_are_compared_and_the_fuller_one_wins():
    sparse = array("EHT2017_planned").drop("ALMA", "NOEMA", "SPT")
    reports = []
    outcome = analysis.arrays(
        {"Double": "double"},
        ["EHT2017_planned", sparse],
        methods=["paper"],
        seeds=1,
        npix=32,
        report=lambda *counts: reports.append(counts),
    )
    full, few = outcome.cases.values()
    assert few.label == "Double, EHT2017_planned changed, paper method"
    assert full.median("raw_nrmse_i") < few.median("raw_nrmse_i")
    assert not full.paper
    assert reports == [(1, 2), (2, 2)]
    assert titles(plots.experiment(outcome))[:2] == [
        "Double, EHT2017_planned: truth",
        "paper method",
    ]


def test_the_public_models_are_set_beside_the_paper_and_workers_change_nothing(outside):
    outside("models/jason_mad_eofn.txt")
    serial, threaded = (
        analysis.arrays(arrays=["EHT2016"], methods=["paper"], seeds=2, workers=workers, **QUICK)
        for workers in (1, 2)
    )
    assert serial.cases == threaded.cases
    assert serial.cases["mad_paper"].paper["nrmse_i"] == 0.24
    assert len(set(serial.cases["mad_paper"].values["nrmse_i"])) == 2


@pytest.mark.slow
def test_without_the_public_models_stand_ins_are_named_and_not_set_beside_the_paper(offline):
    outcome = analysis.regularizers(seeds=1, **QUICK)
    assert "built-in crescent stands in" in outcome.table()
    assert not any(case.paper for case in outcome.cases.values())
    assert len({case.median("nrmse_p") for case in outcome.cases.values()}) == 12


def test_without_the_public_data_the_quasars_are_said_to_be_simulated(offline):
    outcome = analysis.quasars(methods=["paper"], fov="3mas", **QUICK | {"npix": 40})
    assert outcome.simulated
    assert "of a simulated jet" in outcome.table()
    assert outcome.cases["3c279_clean"].median("flux_jy") == pytest.approx(10, rel=0.05)
    assert not outcome.cases["3c279_clean"].paper


def test_mem_and_clean_agree_on_data_of_your_own():
    jet = model("jet", flux=5, size="1.5mas", frequency="43GHz")
    obs = simulate(jet, "VLBA", ideal=True, thermal_noise=True, bandwidth="64MHz", cadence="30min")
    outcome = analysis.quasars({"Jet": obs}, methods=["paper"], fov="4mas", npix=48)
    assert outcome.cases["jet_paper"].median("nrmse_i") < 0.1
    assert outcome.cases["jet_paper"].median("m_net") == pytest.approx(0.2, abs=0.02)
    assert titles(plots.experiment(outcome)) == ["Jet, CLEAN", "Jet, paper method"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"seeds": 0}, "seeds must be"),
        ({"workers": 0}, "workers must be"),
        ({"methods": []}, "nothing to run"),
        ({"models": "ring"}, "titles to models"),
        ({"methods": ["best"]}, "method must be"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(OptionError, match=cause):
        analysis.arrays(**{"models": {"Ring": "ring"}} | options)


def test_data_that_were_only_blurred_get_no_refractive_noise(monkeypatch):
    results, image_quietly = [], runs.image_quietly

    def kept(*arguments, **options):
        results.append(image_quietly(*arguments, **options))
        return results[-1]

    monkeypatch.setattr(runs, "image_quietly", kept)
    ring = {"Ring": model("ring", source=SGRA)}
    analysis.arrays(ring, ["EHT2016"], methods=["paper"], seeds=1, **QUICK)
    (result,) = results
    assert (result.settings.deblur, result.settings.refraction) == ("sgra", False)
