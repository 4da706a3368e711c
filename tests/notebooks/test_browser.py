"""Real JupyterLab, started by ``polmem lab`` on loopback, and driven in Chromium."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import nbformat
import numpy as np
import pytest
from astropy.table import QTable

import polmem
from polmem.analysis import Component, Components, read_components
from polmem.core.units import MAS

pytestmark = [pytest.mark.browser, pytest.mark.slow]

PATIENCE_MS = 300_000  # enough to compile the kernels on a busy machine
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
# Nothing may look for news, updates or extensions.
CONFIG = {
    "ServerApp": {"ip": "127.0.0.1"},
    "LabApp": {
        "news_url": None,
        "check_for_updates_class": "jupyterlab.NeverCheckForUpdate",
        "extension_manager": "readonly",
    },
}
KERNEL = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false"},
    "notebook-extension/tracker": {"windowingMode": "none"},
}


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    home, folder = tmp_path_factory.mktemp("jupyter"), tmp_path_factory.mktemp("notebooks")
    (home / "jupyter_lab_config.json").write_text(json.dumps(CONFIG))
    for name, values in SETTINGS.items():
        path = home / f"lab/user-settings/@jupyterlab/{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True)
        path.write_text(json.dumps(values))
    places = dict.fromkeys(("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "IPYTHONDIR"), str(home))
    command = [sys.executable, "-m", "polmem", "lab", folder, "--no-browser", "--port", "0"]
    log = home / "server.log"
    with (
        log.open("w") as out,
        subprocess.Popen(command, env=os.environ | places, stderr=out) as app,
    ):
        try:
            port, token = listening(app, log)
            yield SimpleNamespace(address=f"http://127.0.0.1:{port}", token=token, folder=folder)
        finally:
            app.terminate()
            try:
                app.wait(30)
            except subprocess.TimeoutExpired:  # Jupyter can hang as it shuts down many kernels.
                app.kill()


def listening(app, log):
    """Return the server's port and token. It prints them just before it starts to listen."""
    deadline = time.monotonic() + PATIENCE_MS / 1000
    while app.poll() is None and time.monotonic() < deadline:
        if found := re.search(r"http://127\.0\.0\.1:(\d+)/\S*\?token=(\w+)\s", log.read_text()):
            with socket.socket() as connection:
                if connection.connect_ex(("127.0.0.1", int(found[1]))) == 0:
                    return found.groups()
        time.sleep(0.1)
    pytest.fail(f"JupyterLab did not start:\n{log.read_text()}")


@pytest.fixture
def page(require, lab):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    require("playwright")
    require("Chromium", available=bool(chromium))
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(PATIENCE_MS)
        yield page
        browser.close()


@pytest.fixture
def expect(page):
    from playwright.sync_api import expect

    return expect


def run_all(page, lab, path, panels):
    """Open a notebook, run it from the menu, and return its panels."""
    page.goto(f"{lab.address}{path}?token={lab.token}&reset")
    page.get_by_text("| Idle").wait_for()
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator('.lm-Menu [data-command="runmenu:run-all"]').click()
    found = page.locator(".polmem-panel")
    found.nth(panels - 1).wait_for()
    return [found.nth(number) for number in range(panels)]


def run_code(page, lab, name, code, panels):
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)], metadata=KERNEL)
    nbformat.write(notebook, lab.folder / f"{name}.ipynb")
    return run_all(page, lab, f"/lab/tree/{name}.ipynb", panels)


def view_of(canvas):
    return json.loads(canvas.get_attribute("data-frame"))["view"]


def point_at(canvas, x, y):
    """Move the mouse to a place on a canvas's axes, or as near to it as they reach."""
    frame = json.loads(canvas.get_attribute("data-frame"))
    (x0, x1, y0, y1), box = frame["view"], canvas.bounding_box()
    across, down = np.clip([(x - x0) / (x1 - x0), (y1 - y) / (y1 - y0)], 0.005, 0.995)
    canvas.page.mouse.move(
        box["x"] + frame["left"] + across * frame["width"],
        box["y"] + frame["top"] + down * frame["height"],
    )


def drag(canvas, start, end):
    canvas.hover()  # It waits until the canvas is in view and has stopped moving.
    point_at(canvas, *start)
    canvas.page.mouse.down()
    point_at(canvas, *end)
    canvas.page.mouse.up()


def assert_fits_the_screen(panel):
    assert panel.bounding_box()["height"] < 640
    assert panel.evaluate("box => box.scrollWidth <= box.clientWidth")


def assert_controls_explain_themselves(panel):
    silent = panel.locator("select:visible, input:visible").evaluate_all(
        """controls => controls.map(control => control.closest('.jupyter-widgets'))
          .filter(box => ![box, ...box.querySelectorAll('[title]')]
            .some(part => part.title && part.title != part.innerText))
          .map(box => box.innerText)"""
    )
    assert silent == []


def test_the_token_is_required(lab):
    with pytest.raises(HTTPError, match="403") as refusal:
        build_opener(ProxyHandler({})).open(f"{lab.address}/api/contents")
    refusal.value.close()


def test_the_list_of_notebooks_has_its_pictures_and_leads_to_the_manual(page, lab, expect):
    cells = [nbformat.v4.new_markdown_cell("[All lessons](README.md)")]
    nbformat.write(
        nbformat.v4.new_notebook(cells=cells, metadata=KERNEL), lab.folder / "link.ipynb"
    )
    page.goto(f"{lab.address}/lab/tree/link.ipynb?token={lab.token}&reset")
    page.get_by_text("| Idle").wait_for()
    page.get_by_role("link", name="All lessons").click()
    pictures = page.locator(".jp-MarkdownViewer img")
    expect(pictures).to_have_count(len(list(lab.folder.glob("[0-9][0-9]_*.ipynb"))))
    for picture in pictures.all():
        expect(picture).not_to_have_js_property("naturalWidth", 0)
    page.get_by_role("link", name="how to open them").click()
    expect(page.get_by_role("heading", name="Installing")).to_be_visible()


def test_quick_start_opens_by_itself_and_a_slider_changes_the_picture(page, lab, expect):
    (panel,) = run_all(page, lab, "/", panels=1)
    assert "00_quick_start" in page.url
    picture = panel.locator("img")
    before = picture.screenshot()
    source = picture.get_attribute("src")
    panel.locator(".noUi-handle").drag_to(panel.locator(".widget-readout"))
    expect(panel.locator(".widget-readout")).to_have_text("1.25")
    expect(picture).not_to_have_attribute("src", source)
    assert picture.screenshot() != before
    assert_fits_the_screen(panel)


def test_upload_a_bad_file_and_a_good_one_then_start_stop_and_save(page, lab, expect, tmp_path):
    code = (
        "from polmem import widgets\npicker = widgets.FilePicker()\ndisplay(picker)\n"
        "widgets.ImagingStudio(picker, method='paper', starts=1, rounds=100_000)"
    )
    picker, studio = run_code(page, lab, "mine", code, panels=2)

    def upload(path):
        with page.expect_file_chooser() as chooser:
            picker.get_by_role("button", name="Upload").click()
        chooser.value.set_files(path)

    # Over the 10 MB at which Jupyter would otherwise drop the connection.
    (tmp_path / "bad.uvfits").write_bytes(b"These are not visibilities.\n" * 400_000)
    upload(tmp_path / "bad.uvfits")
    expect(picker.locator(".polmem-error")).to_contain_text("bad.uvfits")
    obs = polmem.simulate("crescent", "EHT2017")
    obs.write(tmp_path / "good.uvfits")
    upload(tmp_path / "good.uvfits")
    expect(picker).to_contain_text(f"{len(obs):,} visibilities")
    expect(picker.locator(".polmem-error")).to_have_count(0)

    studio.get_by_role("button", name="Start").click()
    expect(studio).to_contain_text("χ²: bispectrum")
    expect(studio.locator(".polmem-legend").first).to_contain_text("closure phase")
    studio.get_by_role("button", name="Stop").click()
    expect(studio).to_contain_text("Stopped")
    expect(studio.get_by_role("button", name="Continue")).to_be_enabled()
    studio.get_by_role("tab", name="Save").click()
    studio.get_by_role("button", name="Save").click()
    expect(studio).to_contain_text("Saved good_image.fits")
    assert polmem.read_result(lab.folder / "good_image.fits").stopped
    assert "stopped early" in (lab.folder / "good_image.py").read_text()
    assert_fits_the_screen(picker)


def test_from_a_file_to_a_figure_and_a_script_with_the_mouse(page, lab, expect, outside, tmp_path):
    jet = polmem.read_observation(outside("jets/0836_43GHz.uvfits"))
    bad = np.isin(np.arange(len(jet)), np.arange(40, 400, 9))
    spoilt = np.where(bad[:, None], 5 + 0j, jet.correlations)
    replace(jet, correlations=spoilt).write(lab.folder / "spoilt.uvfits")
    code = "from polmem import widgets\nwidgets.ImagingStudio()"
    (studio,) = run_code(page, lab, "jet", code, panels=1)
    canvas = studio.locator("canvas[data-frame]:visible").first

    def press(name, role="button"):
        studio.get_by_role(role, name=re.compile(rf"^\W*{name}$")).click()

    studio.get_by_label("or open").fill("spoilt.uvfits")
    press("Open")
    expect(studio).to_contain_text(f"{len(jet):,} visibilities")

    press("Data", "tab")
    press("Flag")
    drag(canvas, (-1e9, 9), (1e9, 3))
    expect(studio).to_contain_text(f"{bad.sum()} of {len(jet):,} visibilities are flagged")
    assert_controls_explain_themselves(studio)

    press("Image", "tab")
    press("Box")
    drag(canvas, (1, 1), (-2.5, -3.5))
    expect(studio).to_contain_text("The mask allows")
    press("Start")
    expect(studio).to_contain_text("Done after")
    expect(studio).to_contain_text("rms")
    assert_controls_explain_themselves(studio)
    assert_fits_the_screen(studio.locator(".widget-tab, .jupyter-widget-tab").first)

    press("Pan")
    canvas.hover()
    east, west, *_ = view_of(canvas)
    before = canvas.get_attribute("data-frame")
    point_at(canvas, 0, 0)
    page.mouse.wheel(0, -400)
    expect(canvas).not_to_have_attribute("data-frame", before)
    assert np.subtract(*view_of(canvas)[:2]) == pytest.approx((east - west) / np.e)
    point_at(canvas, 0.01, 0.01)
    readout = studio.locator(".polmem-readout:visible").first
    expect(readout).to_contain_text(re.compile(r"mas · I [\d.]+ mJy/beam · m [\d.]+% · χ"))
    shown = float(re.search(r"I ([\d.]+)", readout.inner_text())[1])

    press("Self-calibrate")
    expect(studio).to_contain_text("solutions")
    press("Save", "tab")
    studio.get_by_label("File", exact=True).and_(studio.locator("input")).fill("jet.fits")
    studio.get_by_label("UVFITS").check()
    press("Save")
    expect(studio).to_contain_text("Saved jet.fits")
    expect(studio.locator(".polmem-error")).to_have_count(0)

    saved = polmem.read_result(lab.folder / "jet.fits")
    restored = polmem.read_image(lab.folder / "jet_restored.fits")
    grid, image = saved.image.grid, saved.image.i
    row, column = (np.abs(axis - 0.01 * MAS).argmin() for axis in (grid.y, grid.x))
    brightness = 1e3 * restored.i[row, column] * restored.beam.area / grid.pixel**2
    assert shown == pytest.approx(brightness, rel=0.2)
    assert image[:, grid.x > 1.2 * MAS].sum() + image[grid.y > 1.2 * MAS].sum() < 1e-6
    assert len(polmem.read_observation(lab.folder / "jet_edited.uvfits")) == (~bad).sum()
    assert (lab.folder / "jet.png").read_bytes().startswith(b"\x89PNG")
    again = tmp_path / "again.npy"
    program = "import numpy, runpy; result = runpy.run_path('jet.py')['result']; "
    program += f"numpy.save({str(again)!r}, result.image.i)"
    subprocess.run([sys.executable, "-c", program], cwd=lab.folder, check=True)
    assert np.array_equal(np.load(again), image)


def test_components_are_found_moved_added_and_refitted_with_the_mouse(page, lab, expect):
    code = """import polmem
from polmem.analysis import Component, Components
knots = [Component(1, major="0.1mas"), Component(0.3, "1mas", "0.5mas", "0.2mas")]
sky = Components.of(knots).image(polmem.Grid("4mas", 256))
obs = polmem.simulate(
    sky, "VLBA", source=polmem.simulation.M87, ideal=True, thermal_noise=True, cadence="2h"
)
polmem.widgets.ImagingStudio(obs)"""
    (studio,) = run_code(page, lab, "knots", code, panels=1)
    canvas, rows = studio.locator("canvas[data-frame]:visible"), studio.locator("tbody tr:visible")

    def press(name, role="button"):
        studio.get_by_role(role, name=re.compile(rf"^\W*{name}$")).click()

    press("Components", "tab")
    press("Find")
    expect(rows).to_have_count(2)
    press("Move")
    drag(canvas, (1, 0.5), (1, -1))
    expect(studio).to_contain_text("have not been fitted")
    press("Remove")
    drag(canvas, (1, -1), (1, -1))
    expect(rows).to_have_count(1)
    press("Add")
    drag(canvas, (0.95, 0.55), (0.95, 0.7))
    expect(rows).to_have_count(2)
    press("Refit")
    expect(rows.last).to_contain_text(re.compile(r"1\.11\d* ±"))
    assert_fits_the_screen(studio)


class Desk:
    """A studio in the browser, with a jet in ``a.uvfits`` and a lone core in ``b.uvfits``.

    While the file ``hold`` exists, a run or a fit of components waits at its first report.
    """

    CODE = """import os, time
import polmem
from polmem.widgets.tabs.jobs import Job
os.chdir({folder!r})
report = Job._report
def held(job, progress):
    report(job, progress)
    while os.path.exists("hold") and not job.stopping:
        time.sleep(0.05)
    return job.stopping
Job._report = held
polmem.widgets.ImagingStudio()"""

    def __init__(self, page, lab, expect, name):
        self.page, self.expect, self.folder = page, expect, lab.folder / name
        self.folder.mkdir()
        core = Component(1, major="0.1mas")
        jet = [Component(0.15, f"{0.4 * k}mas", f"{0.2 * k}mas", "0.4mas") for k in (1, 2, 3, 4)]
        for file, source, model in [("a", "Jet", [core, *jet]), ("b", "Core", [core])]:
            sky = Components.of(model).image(polmem.Grid("6mas", 256))
            place = polmem.Source(source, ra="60deg", dec="35deg")
            obs = polmem.simulate(sky, "VLBA", source=place, frequency="22GHz", cadence="90min")
            obs.write(self.folder / f"{file}.uvfits")
        code = self.CODE.format(folder=str(self.folder))
        (self.studio,) = run_code(page, lab, name, code, panels=1)
        self.canvas = self.studio.locator("canvas[data-frame]:visible").first
        self.files = self.studio.locator(".polmem-files select")

    def press(self, name, role="button"):
        self.studio.get_by_role(role, name=re.compile(rf"^\W*{name}$")).click()

    def says(self, text):
        self.expect(self.studio).to_contain_text(text, use_inner_text=True)

    def shows(self, name):
        self.expect(self.files.locator("option:checked")).to_contain_text(name)

    def read(self, name):
        self.press("File", "tab")
        self.studio.get_by_label("or open").fill(name)
        self.studio.get_by_label("or open").press("Enter")
        self.shows(name)

    def switch(self, number):
        self.files.select_option(index=number)
        self.expect(self.studio.get_by_label("File", exact=True).last).to_have_attribute(
            "placeholder", f"{'ab'[number]}_image.fits"
        )

    def image(self, button="Start"):
        self.press("Image", "tab")
        self.press(button)
        self.says("Done after")

    def stop_early(self):
        (self.folder / "hold").touch()
        self.press("Start")
        self.says("χ²: visibilit")
        self.press("Stop")
        self.says("Stopped after")
        (self.folder / "hold").unlink()

    def flag(self, station):
        self.press("Data", "tab")
        self.studio.get_by_label("Station", exact=True).last.select_option(station)
        self.press(f"Flag {station}")
        self.says(re.compile(r"[1-9]\d* of [\d,]+ visibilities are flagged"))

    def draw_mask(self, start, end):
        self.press("Image", "tab")
        self.press("Box")
        drag(self.canvas, start, end)
        self.says("The mask allows")

    def save(self, name):
        self.press("Save", "tab")
        self.studio.locator("input[type=text]:visible").fill(name)
        self.press("Save")
        self.says(f"Saved {Path(name).stem}.")

    def saved(self, name):
        self.save(name)
        return polmem.read_result(self.folder / name)


@pytest.fixture
def desk(page, lab, expect, request):
    return Desk(page, lab, expect, request.node.name[5:30])


def test_work_stays_with_its_file_while_another_is_opened(desk, expect):
    desk.read("a.uvfits")
    desk.flag("MK")
    (desk.folder / "hold").touch()
    desk.press("Start")
    desk.press("Components", "tab")
    desk.press("Find")
    desk.says("Fitting…")

    desk.read("b.uvfits")
    expect(desk.files).to_contain_text("running")
    (desk.folder / "hold").unlink()
    expect(desk.files).not_to_contain_text("running")
    desk.says("Press Start to make an image.")
    expect(desk.studio.get_by_role("button", name="Undo")).to_be_disabled()
    desk.press("Data", "tab")
    desk.says(re.compile(r"\b0 of [\d,]+ visibilities are flagged"))
    desk.says("Flag all stations")
    desk.save("core.fits")
    assert [path.name for path in desk.folder.glob("core*")] == ["core.png"]
    desk.image()
    assert desk.saved("again.fits").image.source.name == "Core"

    desk.switch(0)
    jet = desk.saved("jet.fits")
    assert jet.image.source.name == "Jet"
    assert "MK" not in jet.data.stations
    assert read_components(desk.folder / "jet_components.ecsv").table.meta["source"] == "Jet"


def test_stopping_keeps_the_place_and_the_mask_and_undone_edits_leave_the_disk(desk):
    desk.read("a.uvfits")
    desk.stop_early()
    desk.image("Continue")
    whole = polmem.reconstruct(polmem.read_observation(desk.folder / "a.uvfits")).image
    continued = desk.saved("continued.fits").image
    assert continued.grid.shape == whole.grid.shape
    assert np.allclose(continued.i, whole.i, atol=1e-6)

    desk.flag("MK")
    desk.draw_mask((0.6, 0.6), (-0.3, -0.3))
    desk.stop_early()
    image = desk.saved("cut.fits").image
    offsets = np.maximum(abs(image.grid.x - 0.15 * MAS), abs(image.grid.y[:, None] - 0.15 * MAS))
    assert image.i[offsets > 0.6 * MAS].sum() < 1e-6 * image.flux

    desk.press("Undo")
    desk.press("Undo")
    desk.studio.get_by_label("Overwrite").check()
    desk.press("Save")
    desk.says("Removed cut.flags, cut_mask.fits")
    assert not [*desk.folder.glob("cut.flags"), *desk.folder.glob("cut_mask.fits")]


def test_an_upload_opens_again_and_the_image_has_room_in_a_narrow_window(desk, page, expect):
    def upload():
        with page.expect_file_chooser() as chooser:
            desk.press(r"Upload.*")
        chooser.value.set_files(desk.folder / "a.uvfits")
        desk.shows("a.uvfits")

    upload()
    desk.read("b.uvfits")
    upload()
    desk.press("Image", "tab")
    desk.studio.get_by_label("polarization", exact=True).last.select_option("no")
    desk.image()
    for width in (1100, 1280):
        page.set_viewport_size({"width": width, "height": 900})
        expect(page.locator(".jp-FileBrowser")).to_be_visible()
        desk.canvas.hover()
        assert desk.canvas.bounding_box()["width"] > 500
        assert desk.studio.evaluate("box => box.scrollWidth <= box.clientWidth")

    desk.press("Report", "tab")
    desk.says("short baselines can tell")

    desk.press("Measure", "tab")
    desk.says("draw round a feature")
    for tool, start, end, shown in (
        ("Box", (3, 2), (-1, -1), "flux (Jy)"),
        ("Slice", (2, 1), (-0.5, -0.25), "offset (mas)"),
        ("Ridge", (0, 0), (1.6, 0.8), "position_angle"),
    ):
        desk.press(tool)
        drag(desk.canvas, start, end)
        desk.says(shown)
    desk.save("jet.fits")
    (flux,) = QTable.read(desk.folder / "jet_regions.ecsv")["flux"]
    assert flux.to_value("Jy") == pytest.approx(1.6, rel=0.15)


def test_a_saved_notebook_shows_each_panels_picture_with_no_kernel(page, lab, expect):
    code = (
        "import polmem\nobs = polmem.simulate('crescent', 'EHT2017', cadence='1h')\n"
        "polmem.widgets.ObservationExplorer(obs)"
    )
    (panel,) = run_code(page, lab, "kept", code, panels=1)
    expect(panel.locator("img, canvas").first).to_be_visible()
    page.keyboard.press("Control+s")
    page.get_by_text("Saving completed").wait_for()
    shutil.copy(lab.folder / "kept.ipynb", lab.folder / "reopened.ipynb")
    page.goto(f"{lab.address}/lab/tree/reopened.ipynb?token={lab.token}&reset")
    expect(page.locator(".jp-OutputArea img:visible")).to_be_visible()
    expect(page.locator(".jp-OutputArea:visible")).not_to_contain_text("model not found")
