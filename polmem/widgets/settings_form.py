"""A form for the options of `polmem.reconstruct`, built from their declarations."""

from collections.abc import Mapping, Sequence
from typing import Any

import ipywidgets as w

from polmem.core.errors import OptionError
from polmem.core.parsers import switch
from polmem.imaging.result.report import setting_text
from polmem.imaging.settings.requested import OPTIONS, Settings, applies, plain
from polmem.widgets import controls

USUAL = (
    *("fov", "npix", "flux", "polarization", "deblur", "smoothness", "pol_smoothness", "starts"),
    *("data_term", "entropy", "pol_regularizer", "weighting", "loop_gain"),
)
_LABELS = {
    "fov": "fov (uas, mas)",
    "flux": "flux (Jy)",
    "uv_min": "uv_min (λ)",
    "uv_max": "uv_max (λ)",
    "average_time": "average_time (s)",
    "solution_interval": "solution_interval (s)",
    "threshold": "threshold (σ)",
}
_LOOK: dict[str, Any] = {
    "style": {"description_width": "112px"},
    "layout": {"width": "236px", "margin": "2px 0", "flex": "none"},
}


class SettingsForm(w.VBox):
    """The options named in ``front``, and all the others folded away. Empty means automatic."""

    def __init__(self, front: Sequence[str], given: Mapping[str, Any]) -> None:
        if unknown := [name for name in (*front, *given) if name not in OPTIONS]:
            raise OptionError(f"There is no option {unknown[0]!r}, only {', '.join(OPTIONS)}.")
        self.fields = {name: _field(name) for name in OPTIONS}
        self._fixed: dict[str, Any] = {}
        first = [self.fields[name] for name in ("method", *front)]
        rest = w.VBox([field for field in self.fields.values() if field not in first])
        more = w.Accordion(
            [rest], titles=["More settings"], layout={"flex": "none", "width": "238px"}
        )
        layout = {"max_height": "340px", "overflow": "hidden auto"}
        super().__init__([*dict.fromkeys(first), more.add_class("polmem-more")], layout=layout)
        for field in self.fields.values():
            field.observe(self._show_useful, "value")
        self.fill(given)

    def fill(self, given: Mapping[str, Any]) -> None:
        """Put these options in the form, and empty the rest of it."""
        values = {name: plain(value) for name, value in Settings(**given).given().items()}
        # An image, say, cannot be typed into a box; it is passed on as it was given.
        self._fixed = {k: v for k, v in values.items() if not _can_be_shown(k, v)}
        for name, field in self.fields.items():
            value = "" if name in self._fixed else values.get(name, "")
            field.value = str(value).removesuffix(".0") if isinstance(field, w.Text) else value
        self._show_useful()

    def options(self) -> dict[str, Any]:
        """Return what has been filled in, of the options that the method and the switches use."""
        values = {name: field.value for name, field in self.fields.items()} | self._fixed
        values = {k: v.strip() or None if isinstance(v, str) else v for k, v in values.items()}
        return {k: v for k, v in values.items() if v is not None and applies(k, values)}

    def show_choices(self, settings: Settings | None) -> None:
        """Show in each empty box, and each menu left on auto, what the last run chose, if any."""
        for name, field in self.fields.items():
            value = getattr(settings, name, None)
            if isinstance(field, w.Text):
                field.placeholder = "auto" if value is None else f"auto: {setting_text(value)}"
            elif name != "method":
                _, *choices = field.options
                # A switch that nothing turned on is off.
                value = bool(value) if OPTIONS[name].parse is switch else value
                chosen = next((label for label, each in choices if each == value), "none")
                automatic = f"auto: {chosen}" if settings and field.value == "" else "auto"
                controls.relist(field, [(automatic, ""), *choices])

    def _show_useful(self, _change: object = None) -> None:
        given = self.options()
        for name, field in self.fields.items():
            useful = applies(name, given) and name not in self._fixed
            field.layout.display = None if useful else "none"


def _can_be_shown(name: str, value: Any) -> bool:
    return OPTIONS[name].parse is switch or type(value) in (str, int, float)


def _field(name: str) -> Any:
    option, label = OPTIONS[name], _LABELS.get(name, name)
    if option.parse is switch:
        choices: list[tuple[str, Any]] = [("yes", True), ("no", False)]
    elif option.choices:
        choices = [(choice, choice) for choice in option.choices]
    else:
        return controls.text(label, option.help, placeholder="auto", **_LOOK)
    # A menu takes None to mean that nothing is selected, so "auto" is the empty string.
    automatic = [] if name == "method" else [("auto", "")]
    return controls.menu(label, option.help, automatic + choices, **_LOOK)
