"""How quickly the panels answer, against their targets: ``python benchmarks/panels.py``.

Each time runs from a control's change to what is sent to the browser, in this process and with warm
kernels. The trip is not included. With Chromium and playwright, drawing there is timed too.
On a busy machine, ``--cpu`` counts processor time in place of the clock's, and skips Chromium.
"""

import json
import shutil
import sys
import warnings
from collections.abc import Callable, Iterable
from importlib.util import find_spec
from statistics import median
from threading import Event
from time import perf_counter, process_time, sleep

import polmem
from polmem import widgets

SLIDER, FIRST_FRAME, STOP = 0.1, 0.5, 0.2
FRAME = 1 / 30
clock = process_time if "--cpu" in sys.argv else perf_counter


def report(name: str, seconds: list[float], target: float) -> None:
    middle, worst = median(seconds), max(seconds)
    print(
        f"{name:42}{1e3 * middle:8.0f}{1e3 * worst:8.0f}{1e3 * target:8.0f}{middle / target:8.2f}"
    )


def timed(action: Callable[[], object], wait: Callable[[], object]) -> float:
    began = clock()
    action()
    wait()
    return clock() - began


def drag(label: str, panel, name: str, values: Iterable[float]) -> None:
    def move(value: float) -> float:
        return timed(lambda: setattr(panel.controls[name], "value", value), panel.wait)

    report(f"{label}: {name}", [move(value) for value in values], SLIDER)
    if panel.error:
        raise SystemExit(panel.error)


def start_and_stop(label: str, obs: polmem.Observation, **options) -> None:
    studio, drawn = widgets.ImagingStudio(obs, **options), Event()
    whole = timed(studio.start, studio.wait)
    studio.controls["sky"].observe(lambda _: studio._work.run.latest and drawn.set(), "scene")
    first, stop = [], []
    for share in (0.02, 0.1, 0.3, 0.5, 0.8):  # of the run, so that each stage is stopped
        drawn.clear()
        first.append(timed(studio.start, drawn.wait))
        moment = clock() + share * whole - first[-1]
        while clock() < moment and not studio.controls["stop"].disabled:
            sleep(0.01)
        seconds = timed(studio.stop, studio.wait)
        if studio.result.stopped:
            stop.append(seconds)
    report(f"Studio, {label}: first frame", first, FIRST_FRAME)
    report(f"Studio, {label}: Stop", stop, STOP)


# Draws a view outside Jupyter, and times each frame of a zoom.
ZOOM = """async ([source, state]) => {
  const revive = (value) => value?.bytes ? new DataView(Uint8Array.from(value.bytes).buffer)
    : value?.constructor === Object
      ? Object.fromEntries(Object.entries(value).map(([k, v]) => [k, revive(v)])) : value;
  const traits = revive(JSON.parse(state)), nothing = () => {};
  const model = { get: (name) => traits[name], on: nothing, set: nothing, save_changes: nothing };
  const view = await import(URL.createObjectURL(new Blob([source], { type: "text/javascript" })));
  view.default.render({ model, el: document.body });
  const canvas = document.querySelector("canvas"), seconds = [];
  canvas.style.width = "900px";
  for (let step = 0; step < 40; step++) {
    const began = performance.now(), deltaY = step % 2 ? 20 : -20;
    canvas.dispatchEvent(new WheelEvent("wheel", { clientX: 400, clientY: 200, deltaY }));
    await new Promise(requestAnimationFrame);
    seconds.push((performance.now() - began) / 1000);
  }
  return seconds.slice(5);
}"""


def zoom(views: dict) -> None:
    chromium = shutil.which("chromium")
    if not (chromium and find_spec("playwright") and clock is perf_counter):
        return
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=chromium, args=quiet)
        for label, view in views.items():
            state = json.dumps(view.get_state(), default=lambda data: {"bytes": list(data)})
            report(label, browser.new_page().evaluate(ZOOM, [view._esm, state]), FRAME)


def in_the_studio(result: polmem.Result, crowded: polmem.Observation, scales: list[float]) -> None:
    studio, large = widgets.ImagingStudio(result), widgets.ImagingStudio(crowded)
    drag("Studio", studio, "scale", scales)
    large.controls["tabs"].selected_index = large.controls["tabs"].titles.index("Data")
    label = f"Studio, {len(crowded):,} points"
    drag(label, large, "against", ["time", "baseline length"] * 4)
    zoom({"Studio, image: zoom": studio.controls["sky"], f"{label}: zoom": large.controls["graph"]})


def main() -> None:
    truth = polmem.simulation.model("crescent")
    obs = polmem.simulate(truth, "EHT2017", ideal=True, thermal_noise=True)
    dense = polmem.simulate(truth, "EHT2017", cadence="60s")
    results = {method: polmem.reconstruct(obs, method=method) for method in ("robust", "clean")}
    scales = [0.05 * step for step in range(11, 26)]

    print(f"{'milliseconds':42}{'median':>8}{'worst':>8}{'target':>8}{'ratio':>8}")
    arrays = widgets.ArrayExplorer()
    drag("Array explorer", arrays, "declination", range(15, 30))
    drag("Array explorer", arrays, "hours", [(step / 2, 24) for step in range(1, 10)])
    explorer = widgets.ObservationExplorer(dense)
    drag(f"Observation explorer, {len(dense):,} points", explorer, "snr", range(1, 16))
    drag("Beam explorer", widgets.BeamExplorer(results, truth=truth), "scale", scales)
    comparison = widgets.Comparison(results, truth=truth)
    drag("Comparison", comparison, "scale", scales)
    drag("Comparison", comparison, "zoom", [2 * scale for scale in scales])
    errors = widgets.ErrorExplorer(polmem.reconstruct(obs, fov="128uas", npix=40, samples=8))
    drag("Error explorer", errors, "sample", range(2, 9))
    drag("Error explorer", errors, "sigmas", [1, 2, 4, 5, 6, 7])
    drag("Error explorer", errors, "scale", [0.25, 0.75, 1, 1.25, 1.5])
    crowded = polmem.simulate(truth, "EHT2017", cadence="4.9s", integration="4s")
    in_the_studio(results["robust"], crowded, scales)
    start_and_stop("robust", dense)
    start_and_stop("paper", obs, method="paper")
    jet = polmem.read_observation(polmem.datasets.fetch("0836_43GHz"))
    start_and_stop("a VLBA jet", jet)


if __name__ == "__main__":
    warnings.simplefilter("ignore", polmem.PolmemWarning)
    main()
