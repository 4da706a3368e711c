"""A name stays text wherever it is shown."""

import re
import warnings
from dataclasses import replace
from html import unescape

import pytest
from matplotlib.text import Text

import polmem
from polmem import plots
from polmem.cli.main import main
from polmem.plots.markup import as_html
from polmem.studies.experiment import Case, Experiment

NAME = "_$\\no{$<b>\\(x\\)\x1b[2J"
IGNORED = r'<span class="tex2jax_ignore mathjax_ignore">[^<]*</span>'


@pytest.fixture(scope="module")
def named():
    array = polmem.simulation.array("EHT2017").change("LMT", name=NAME)
    obs = polmem.simulate("crescent", array, cadence="2h", leakage=0.02)
    return replace(obs, source=replace(obs.source, name=NAME))


@pytest.fixture(scope="module")
def fitted(named):
    options = {"fov": "128uas", "npix": 32, "starts": 1, "iterations": 5}
    with warnings.catch_warnings(action="ignore", category=polmem.PolmemWarning):
        return polmem.reconstruct(named, **options, selfcal=True, leakage=True)


@pytest.mark.parametrize("text", [NAME, "$a$", r"\begin{x}\end{x}", "a & b"])
def test_html_shows_the_text_and_hides_it_from_mathjax(text):
    assert unescape(re.sub("<[^>]*>", "", as_html(text))) == text
    assert not re.search(r"[$\\<]", re.sub(IGNORED, "", as_html(text)))


def test_a_result_in_jupyter_and_as_text(fitted):
    shown = replace(fitted, warnings=(NAME,))._repr_mimebundle_()
    assert unescape(shown["text/html"]).count(NAME) >= 2
    assert not re.search(r"[$\\]|<b>\\", re.sub(IGNORED, "", shown["text/html"]))
    assert NAME.replace("\x1b", r"\x1b") in shown["text/plain"]
    assert "\x1b" not in shown["text/plain"]


@pytest.mark.parametrize("plot", ["gains", "leakage", "curves"])
def test_a_figure_draws_the_name_as_it_is(fitted, plot):
    figure = getattr(plots, plot)({NAME: ([0, 1], [0, 1])} if plot == "curves" else fitted)
    figure.canvas.draw()  # Mathtext would fail on the name.
    assert any(r"_\$\no{\$<b>" in text.get_text() for text in figure.findobj(Text))


def test_markdown_takes_no_part_of_a_label_for_markup():
    case = Case(label="_a_ `b` $c$ &lt; d_e", values={"nrmse_i": (0.1,)})
    table = Experiment(name="", title="", cases={"k": case}, notes=(), images=()).table()
    assert r"\_a\_ \`b\` <span>&#36;</span>c<span>&#36;</span> \&lt; d_e" in table


def test_the_terminal_is_sent_no_control_character(named, tmp_path, capsys):
    named.write(path := tmp_path / "a.csv")
    options = ["--method", "clean", "--iterations", "5", "--noise-scale", "none=1"]
    main(["info", str(path)])
    main(["image", str(path), "-o", str(tmp_path / "a.fits"), *options])
    for stream in capsys.readouterr():
        assert r"\x1b[2J" in stream
        assert "\x1b" not in stream


def test_a_long_name_is_shortened_among_the_baselines_and_stays_text(fitted):
    figure = plots.baselines(fitted)
    figure.canvas.draw()
    assert any(r"_\$\no…" in text.get_text() for text in figure.axes[0].get_yticklabels())
