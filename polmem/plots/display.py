"""How images and results show themselves in Jupyter. All text from files is escaped."""

from base64 import b64encode
from collections.abc import Iterable, Sequence

from polmem.core.image import Image
from polmem.imaging.result.report import island_words, setting_text
from polmem.imaging.result.result import Result
from polmem.plots import overview, residuals, sky
from polmem.plots.figures import SCREEN_DPI, png_bytes
from polmem.plots.lines import term_name
from polmem.plots.markup import as_html

__all__ = ["image_png", "png_bytes", "result_html", "table_html"]


def image_png(image: Image) -> bytes:
    """Return a picture of the image, at the size at which it should be shown."""
    figure = sky.image(image)
    figure.set_dpi(SCREEN_DPI)
    return png_bytes(figure)


def result_html(result: Result) -> str:
    """Return the picture, any warnings, the residuals' figures, χ², and the settings."""
    picture = b64encode(png_bytes(overview.result(result))).decode()
    chi2 = [
        (term_name(term), _number(result.chi2_file.get(term)), f"{value:.2f}")
        for term, value in result.chi2.items()
    ]
    settings = [
        (name, setting_text(value), result.reasons.get(name, "given"))
        for name, value in result.settings.given().items()
    ]
    found = result.residual_statistics
    left = "" if found is None else table_html(("Residual image", ""), residuals.figures(found))
    checks = "" if result.prediction is None else f"<p>Errors of {result.prediction}.</p>"
    if result.islands:
        header = "Separate island", "Flux", "Significance"
        checks += table_html(header, map(island_words, result.islands))
    warnings = (f"<p><b>Warning:</b> {as_html(sentence)}</p>" for sentence in result.warnings)
    return (
        f'<div><img src="data:image/png;base64,{picture}" style="width:100%;max-width:1100px" '
        f'alt="The restored image, its residuals, and the data against the model">'
        f"{''.join(warnings)}{left}"
        f"{table_html(('Data', 'Reduced χ² with the file’s own errors', 'As fitted'), chi2)}"
        f"{checks}"
        '<details><summary style="cursor:pointer">Settings, and why they were chosen</summary>'
        f"{table_html(('Setting', 'Value', 'Why'), settings)}</details></div>"
    )


def table_html(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a left-aligned table."""

    def line(tag: str, cells: Sequence[object]) -> str:
        opening = f'<{tag} style="text-align:left;padding:2px 14px 2px 6px">'
        return f"<tr>{''.join(f'{opening}{as_html(str(cell))}</{tag}>' for cell in cells)}</tr>"

    body = "".join(line("td", row) for row in rows)
    head = line("th", header)
    return f'<table style="margin-left:0"><thead>{head}</thead><tbody>{body}</tbody></table>'


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:.2f}"
