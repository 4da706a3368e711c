from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.collections import LineCollection
from matplotlib.contour import ContourSet
from matplotlib.patches import Ellipse

import polmem
from polmem import Beam, plots
from polmem.core.beam_algebra import at_beam, covering
from polmem.core.units import MAS

GRID = polmem.Grid("12mas", 121)
VIEW = {"beam": "1mas", "lowest": "0.125Jy", "fov": ("4mas", "6mas"), "centre": ("0mas", "0mas")}


def point(flux, date=None, column=60, m=0.1, frequency=15e9):
    plane = np.zeros(GRID.shape)
    plane[60, column] = flux
    return polmem.Image(GRID, plane, m * plane, date=date, frequency=frequency)


def panels(figure):
    return [ax for ax in figure.axes if any(isinstance(c, ContourSet) for c in ax.collections)]


def contour_radii(ax):
    (contours,) = (each for each in ax.collections if isinstance(each, ContourSet))
    paths = zip(contours.levels, contours.get_paths(), strict=True)
    return {level: np.hypot(*path.vertices.T) for level, path in paths if len(path.vertices)}


def test_epochs_share_a_beam_levels_and_an_origin_whatever_they_came_with():
    restored = point(1.5, "2011-01-01", column=75).restore(Beam("0.8mas", "0.4mas", "30deg"))
    figure = plots.montage([restored, point(0.75, "2010-01-01")], **VIEW)
    for ax, flux in zip(panels(figure), (0.75, 1.5), strict=True):
        radii = contour_radii(ax)
        for level in (0.125, 0.25, 0.5):
            # A Gaussian of 1 mas falls to 1/2ⁿ of its peak at √n half-widths.
            assert radii[level] == pytest.approx(np.sqrt(np.log2(flux / level)) / 2, abs=0.01)
    assert "15 GHz" in [text.get_text() for text in figure.texts]


@pytest.mark.parametrize("fov", [("4mas", "6mas"), ("6mas", "4mas")], ids=["row", "column"])
def test_panels_are_spaced_by_date_and_never_overlap(fov):
    def middles(dates, **options):
        figure = plots.montage([point(1, date) for date in dates], **VIEW | {"fov": fov} | options)
        boxes = [ax.get_position() for ax in panels(figure)]
        assert not any(a.padded(-1e-6).overlaps(b) for a in boxes for b in boxes if a is not b)
        assert figure.get_figwidth() <= 7.2
        return np.hypot(*np.diff([box.get_points().mean(axis=0) for box in boxes], axis=0).T)

    first, second = middles(["2013-01-01", "2010-01-01", "2011-01-01"])
    assert second / first == pytest.approx(2, rel=0.01)
    first, second = middles(["2013-01-01", "2010-01-01", "2011-01-01"], by_date=False)
    assert second == pytest.approx(first)
    first, second = middles(["2010-01-01", "2010-01-02", "2020-01-01"])
    assert 2 < second / first < 4


def test_ticks_share_one_scale_and_the_key_tells_it():
    figure = plots.montage([point(1, m=0.12), point(1, m=0.012, frequency=43e9)], **VIEW)
    longest = []
    for ax in panels(figure):
        (ticks,) = (each for each in ax.collections if isinstance(each, LineCollection))
        ends = np.array([ax.transData.transform(each) for each in ticks.get_segments()])
        longest.append(np.hypot(*(ends[:, 1] - ends[:, 0]).T).max() / figure.dpi)
    assert [ax.texts[0].get_text() for ax in panels(figure)] == ["15 GHz", "43 GHz"]
    assert {"10", "100 mJy/beam"} <= {text.get_text() for text in figure.texts}
    key = [np.ptp(line.get_xdata()) for line in figure.artists]
    assert longest == pytest.approx(np.array(key[::-1]) * 1.2**0.2, rel=0.02)


def test_an_image_states_its_date_and_band_and_has_a_key():
    figure = plots.image(point(1, "2010-07-12", m=0.3), beam="3mas")
    assert figure.axes[0].get_title("left").endswith("2010-07-12, 15 GHz")
    assert {"20", "200 mJy/beam"} <= {text.get_text() for text in figure.texts}
    assert not plots.image(point(1), beam="3mas", ticks=False).texts


def test_a_covering_beam_is_one_that_every_image_can_reach():
    beams = Beam("1mas", "0.5mas"), Beam("0.9mas", "0.3mas", "90deg")
    both = covering(beams)
    assert (both.major / MAS, both.minor / MAS) == pytest.approx((1, 0.9))
    direct = point(1).restore(both).i
    for beam in beams:
        assert at_beam(point(1).restore(beam), both).i == pytest.approx(direct, abs=1e-4)


def test_a_gallery_of_results_has_one_beam_and_room_for_its_labels(result):
    wide = replace(result, beam=result.beam.scaled(1.5))
    figure = plots.gallery(
        {"a": result, "b": wide, "c": result}, columns=2, axes=True, colorbar=True
    )
    beams = {p.height for ax in figure.axes for p in ax.patches if isinstance(p, Ellipse)}
    assert [*beams] == pytest.approx([1e3 * wide.restored().beam.major / MAS])
    boxes = [ax.get_tightbbox() for ax in figure.axes]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.get_points())
    assert not any(a.overlaps(b) for a in boxes for b in boxes if a is not b)


def test_pdfs_have_no_type_3_fonts_and_a_book_of_pages_keeps_its_own():
    figure, stream, book = plots.montage([point(1)], **VIEW), BytesIO(), BytesIO()
    figure.savefig(stream, format="pdf")
    assert b"/Type3" not in stream.getvalue()
    assert b"/CIDFontType2" in stream.getvalue()
    with PdfPages(book) as pages:
        pages.savefig(figure)
    assert b"/CIDFontType2" not in book.getvalue()


@pytest.mark.parametrize(
    ("skies", "options", "cause"),
    [
        ([], {}, "a list of one image"),
        ([point(1)], {}, "give a beam"),
        ([point(1).restore(Beam("2mas"))], {"beam": "1mas"}, "cannot be sharpened"),
        ([point(1)], {"beam": "1mas", "lowest": "2Jy"}, "No image reaches"),
        ([point(1)], {"components": [3]}, "must be a Motion"),
    ],
)
def test_slips_are_named(skies, options, cause):
    with pytest.raises(polmem.OptionError, match=cause):
        plots.montage(skies, **options)
