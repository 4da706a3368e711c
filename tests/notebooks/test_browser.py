"""Real JupyterLab, started by ``polmem lab`` on loopback, and driven in Chromium."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import nbformat
import pytest

import polmem

pytestmark = pytest.mark.browser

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


def assert_fits_the_screen(panel):
    assert panel.bounding_box()["height"] < 640
    assert panel.evaluate("box => box.scrollWidth <= box.clientWidth")


def test_the_token_is_required(lab):
    with pytest.raises(HTTPError, match="403") as refusal:
        build_opener(ProxyHandler({})).open(f"{lab.address}/api/contents")
    refusal.value.close()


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
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)], metadata=kernel)
    nbformat.write(notebook, lab.folder / "mine.ipynb")
    picker, studio = run_all(page, lab, "/lab/tree/mine.ipynb", panels=2)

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
    frame = studio.locator("img").get_attribute("src")
    expect(studio.locator("img")).not_to_have_attribute("src", frame)
    studio.get_by_role("button", name="Stop").click()
    expect(studio).to_contain_text("Stopped")
    expect(studio.get_by_role("button", name="Continue")).to_be_enabled()
    studio.get_by_role("button", name="Save").click()
    expect(studio).to_contain_text("Saved image.fits")
    assert polmem.read_result(lab.folder / "image.fits").stopped
    assert_fits_the_screen(picker)
