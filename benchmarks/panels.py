"""How quickly the panels answer, against their targets: ``python benchmarks/panels.py``.

Each time runs from a control's change to the new PNG, in this process and with warm kernels. The
trip to the browser is not included.
"""

from collections.abc import Callable, Iterable
from statistics import median
from threading import Event
from time import perf_counter, sleep

import polmem
from polmem import widgets

SLIDER, FIRST_FRAME, STOP = 0.15, 0.5, 0.3


def report(name: str, seconds: list[float], target: float) -> None:
    middle, worst = median(seconds), max(seconds)
    print(
        f"{name:42}{1e3 * middle:8.0f}{1e3 * worst:8.0f}{1e3 * target:8.0f}{middle / target:8.2f}"
    )


def timed(action: Callable[[], object], wait: Callable[[], object]) -> float:
    began = perf_counter()
    action()
    wait()
    return perf_counter() - began


def drag(label: str, panel, name: str, values: Iterable[float]) -> None:
    def move(value: float) -> float:
        return timed(lambda: setattr(panel.controls[name], "value", value), panel.wait)

    report(f"{label}: {name}", [move(value) for value in values], SLIDER)
    if panel.error:
        raise SystemExit(panel.error)


def start_and_stop(label: str, obs: polmem.Observation, **options) -> None:
    studio, drawn = widgets.ImagingStudio(obs, **options), Event()
    studio.start()
    studio.wait()
    studio._canvas.widget.observe(lambda _: studio._latest and drawn.set(), "value")
    first, stop = [], []
    for pause in (0.05, 0.2, 0.35, 0.5, 0.65):
        drawn.clear()
        first.append(timed(studio.start, drawn.wait))
        sleep(pause)
        seconds = timed(studio.stop, studio.wait)
        if studio.result.stopped:
            stop.append(seconds)
    report(f"Studio, {label}: first frame", first, FIRST_FRAME)
    report(f"Studio, {label}: Stop", stop, STOP)


def main() -> None:
    truth = polmem.simulation.model("crescent")
    obs = polmem.simulate(truth, "EHT2017", ideal=True, thermal_noise=True)
    dense = polmem.simulate(truth, "EHT2017", cadence="60s")
    results = {method: polmem.reconstruct(obs, method=method) for method in ("robust", "clean")}
    scales = [0.05 * step for step in range(11, 26)]

    print(f"{'milliseconds':42}{'median':>8}{'worst':>8}{'target':>8}{'ratio':>8}")
    drag("Array explorer", widgets.ArrayExplorer(), "declination", range(15, 30))
    explorer = widgets.ObservationExplorer(dense)
    drag(f"Observation explorer, {len(dense):,} points", explorer, "snr", range(1, 16))
    drag("Beam explorer", widgets.BeamExplorer(results, truth=truth), "scale", scales)
    drag("Comparison", widgets.Comparison(results, truth=truth), "scale", scales)
    start_and_stop("robust", dense)
    start_and_stop("paper", obs, method="paper")


if __name__ == "__main__":
    main()
