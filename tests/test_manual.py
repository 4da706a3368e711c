"""The manual's examples run and print what it shows, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

import examples
import polmem

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
NUMBER = r"\d[\d,]*(?:\.\d+)?"


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def shows(printed, promised):
    """Whether a line has the promised words, and numbers within 15% or their last digit."""
    parts = re.split(f"({NUMBER}|…| +)", promised.strip())
    wild = {"…": ".*?"} | {part: " +" for part in parts if part.isspace()}
    numbers = [part for part in parts if re.fullmatch(NUMBER, part)]
    pattern = "".join(
        f"({NUMBER})" if part in numbers else wild.get(part, re.escape(part)) for part in parts
    )

    def close(found, shown):
        digit = 10.0 ** -len(shown.partition(".")[2])
        found, shown = (float(text.replace(",", "")) for text in (found, shown))
        return abs(found - shown) <= max(0.15 * shown, 1.01 * digit)

    matches = (re.fullmatch(pattern, line.strip()) for line in printed.splitlines())
    return any(match and all(map(close, match.groups(), numbers)) for match in matches)


def test_a_wrong_word_or_number_is_noticed():
    printed = "first\n  flux   0.61 Jy, at 1,200 places"
    assert shows(printed, "flux 0.6 Jy, … places")
    assert not shows(printed, "flux 0.90 Jy, …")
    assert not shows(printed, "peak 0.6 Jy, …")


@pytest.mark.parametrize("page", list(filter(examples.blocks, PAGES[1:])), ids=name_of)
@pytest.mark.slow
def test_examples_print_what_the_page_shows(page, outside, tmp_path, monkeypatch):
    blocks = examples.blocks(page)
    for name, dataset in polmem.datasets.catalog().items():
        if any(name in code for _, code, _ in blocks):
            outside(dataset.file)
    assert any(promised or "assert" in code for _, code, promised in blocks)
    monkeypatch.chdir(tmp_path)
    for printed, promised in examples.run(page):
        lines = filter(str.strip, promised.splitlines())
        assert [line for line in lines if not shows(printed, line)] == [], printed
    assert [name for name in examples.figures(page) if not (tmp_path / name).exists()] == []


def test_the_readmes_example_writes_its_image(outside, tmp_path, monkeypatch):
    (code,) = (code for language, code, _ in examples.blocks(PAGES[0]) if language == "python")
    outside(polmem.datasets.catalog()["m87_2017_apr11_lo"].file)
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    assert polmem.read_result("m87.fits").image.flux == pytest.approx(0.6, rel=0.01)


def anchors(page):
    titles = re.findall(r"^#+ (.+)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "CHANGELOG.md", *sorted(ROOT.glob("notebooks/*.*"))], ids=name_of
)
def test_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.M | re.S)
    broken = []
    for name, anchor in re.findall(r'(?:\]\(|src=")(?!https?:)([\w./-]*)(?:#([\w-]+))?[)"]', prose):
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{name}#{anchor}")
    assert broken == []
