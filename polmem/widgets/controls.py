"""Controls and text in one style. Every control must be given a tooltip."""

from collections.abc import Sequence
from html import escape
from typing import Any

import ipywidgets as w

from polmem.plots.markup import as_html

STYLE = """<style>
.polmem-panel { border: 1px solid var(--jp-border-color2, #ddd); border-radius: 6px;
  padding: 8px 10px; max-width: 1000px; box-sizing: border-box; }
.polmem-panel .widget-html-content { line-height: 1.5; min-width: 0; }
.polmem-panel .widget-label { text-align: left; }
.polmem-panel .widget-image { object-fit: contain; object-position: left top; }
.polmem-panel .widget-readout { flex: none; width: auto; min-width: 40px; max-width: none;
  padding: 0 4px 0 10px; }
.polmem-panel input::placeholder { font-size: 12px; }
.polmem-panel table { font-size: 12px; }
.polmem-panel td:nth-child(2), .polmem-panel td:nth-child(3) { white-space: nowrap; }
.polmem-panel .jupyter-button { border-radius: 4px; }
.polmem-panel .polmem-chip { padding: 0 8px; height: 24px; line-height: 24px; box-shadow: none;
  color: var(--jp-ui-font-color2, #777); text-decoration: line-through; }
.polmem-panel .polmem-chip.mod-active { background: #2b6cb0; color: white; text-decoration: none; }
.polmem-panel pre { margin: 2px 0; padding: 5px 8px; white-space: pre-wrap; line-height: 1.35;
  font-size: 12px; border-radius: 4px; background: var(--jp-layout-color2, #eee); }
.polmem-panel .jupyter-widgets.widget-tab > .widget-tab-contents { padding: 6px 0 0;
  border-width: 1px 0 0; }
.polmem-panel .polmem-facts .widget-html-content { font-size: 12px; line-height: 1.25;
  align-self: center; }
.polmem-more .jupyter-widget-Collapse-contents { padding: 0; border: none; }
.polmem-more .jupyter-widget-Collapse-header { padding: 3px 6px; font-weight: normal; }
.polmem-error, .polmem-warning { margin: 2px 0; padding: 3px 8px; border-left: 3px solid #d13c32;
  background: #d13c321a; }
.polmem-warning { border-color: #e8a00a; background: #e8a00a1f; }
</style>"""


def _named(label: str, tooltip: str) -> dict[str, Any]:
    """Put the tooltip on the label too: ipywidgets shows none for a labelled box or menu."""
    html = f'<span title="{escape(tooltip)}">{escape(label)}</span>' if label else ""
    return {"description": html, "description_allow_html": True, "tooltip": tooltip}


def _look(label: str, tooltip: str, width: int, label_width: str = "initial") -> dict[str, Any]:
    return _named(label, tooltip) | {
        "style": {"description_width": label_width},
        "layout": {"width": f"{width}px", "margin": "2px 14px 2px 2px"},
    }


def slider(label: str, tooltip: str, value: Any, span: tuple[float, float, float]) -> Any:
    """Return a slider over (least, most, step); a pair as ``value`` gives it two handles."""
    kind, width = (w.FloatRangeSlider, 380) if isinstance(value, tuple) else (w.FloatSlider, 320)
    least, most, step = span
    digits = ".0f" if step % 1 == 0 else ".1f" if round(step, 1) == step else ".2f"
    look = _look(label, tooltip, width)
    return kind(value=value, min=least, max=most, step=step, readout_format=digits, **look)


def menu(label: str, tooltip: str, options: Any, *, width: int = 200, **extra: Any) -> Any:
    """Return a drop-down menu."""
    return w.Dropdown(options=options, **_look(label, tooltip, width) | extra)


def relist(menu: Any, options: Sequence[tuple[str, Any]]) -> None:
    """Change a menu's (label, value) entries, keeping the choice if it is still among them."""
    if tuple(options) != tuple(menu.options):
        chosen, values = menu.value, [value for _, value in options]
        with menu.hold_sync():
            menu.options = options
            menu.value = chosen if chosen in values else values[0]


def text(
    label: str, tooltip: str, *, width: int = 200, suggestions: Sequence[str] = (), **extra: Any
) -> Any:
    """Return a box for one line of text."""
    look = _look(label, tooltip, width) | extra
    return w.Combobox(options=suggestions, **look) if suggestions else w.Text(**look)


def checkbox(label: str, tooltip: str, value: bool = False) -> Any:
    """Return a box to tick."""
    layout = {"width": "auto", "margin": "2px 14px 2px 2px"}
    return w.Checkbox(value=value, indent=False, layout=layout, **_named(label, tooltip))


def button(label: str, tooltip: str, icon: str, **extra: Any) -> Any:
    """Return a push button."""
    return w.Button(
        description=label, tooltip=tooltip, icon=icon, layout={"width": "auto"}, **extra
    )


def chip(name: str) -> Any:
    """Return a small switch for one station, which starts on."""
    tooltip = f"Use {name}, or leave it out"
    switch = w.ToggleButton(value=True, description=name, tooltip=tooltip, layout={"width": "auto"})
    return switch.add_class("polmem-chip")


def row(*children: Any) -> Any:
    """Return a row that wraps on a narrow screen."""
    return w.HBox(children, layout={"flex_flow": "row wrap", "align_items": "center"})


def sentences(texts: Sequence[str], kind: str) -> str:
    """Return HTML for each "error" or "warning"."""
    return "".join(f'<div class="polmem-{kind}" role="alert">{as_html(t)}</div>' for t in texts)


def code(program: str) -> str:
    """Return HTML for Python that the reader may copy."""
    return f"<pre>{as_html(program.strip())}</pre>" if program else ""
