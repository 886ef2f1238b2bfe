"""`make lab` in a real browser. Set PRLIB_SCREENSHOTS to a folder to see what it saw."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import pytest

from prlib.lab import NOTEBOOKS, ROOT

BROWSER = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
pytestmark = pytest.mark.skipif(
    not BROWSER or os.name != "posix", reason="it needs make and Chromium: apt-get install chromium"
)


@pytest.fixture
def server(tmp_path):
    """The Makefile's own command, on a copy of the notebooks, as JupyterLab saves as it goes."""
    shutil.copytree(NOTEBOOKS, tmp_path / "notebooks")
    offline = "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"
    command = ["make", "-f", ROOT / "Makefile", "-o", ".venv/lab.installed", "lab"]
    command += [f"PY='{sys.executable}'", f"ARGS=--no-browser {offline}"]
    names = ["JUPYTER_RUNTIME_DIR", "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR"]
    env = os.environ | {name: str(tmp_path / name) for name in names}
    (stale := tmp_path / "stale/kernels/python3").mkdir(parents=True)
    (stale / "kernel.json").write_text(
        '{"argv": ["gone"], "display_name": "", "language": "python"}'
    )
    env["JUPYTER_PATH"] = str(tmp_path / "stale")
    process = subprocess.Popen(command, cwd=tmp_path, env=env, start_new_session=True)
    try:
        while not list(tmp_path.glob("*/jpserver-*-open.html")):
            assert process.poll() is None
            time.sleep(0.2)
        yield json.loads(next(tmp_path.glob("*/jpserver-*.json")).read_text())
    finally:
        os.killpg(process.pid, signal.SIGTERM)
        process.wait(30)


def play(page, expect, folder):
    """Use each of the playground's controls."""

    def choose(control, option):
        page.locator(".widget-dropdown").get_by_label(control, exact=True).select_option(option)

    def says(pattern):
        expect(
            status := page.locator(".widget-label", has_text=re.compile(pattern))
        ).to_be_visible()
        return status.inner_text()

    def race(pattern):
        page.locator("button.jupyter-button", has_text="Run").click()
        return [float(phi) for phi in re.findall(r"φ = ([\d.]+)°", says(pattern))]

    def upload(path):
        with page.expect_file_chooser() as chooser:
            page.locator("button.widget-upload").click()
        chooser.value.set_files(path)

    picture = page.locator("img.widget-image")
    first = picture.get_attribute("src")
    choose("object", "object 2")
    choose("schedule", "[140,0], no ER")
    choose("λ is", "fixed")
    race("Finished object 2: pure HIO.*fixed λ")
    expect(picture).not_to_have_attribute("src", first)

    (folder / "notes.png").write_text("not a picture")
    upload(folder / "notes.png")
    says("notes.png is damaged or not a picture")
    upload(ROOT / "prlib/data/gravel-128.png")
    says("Loaded gravel-128.png")
    choose("λ is", "random")
    choose("photons", "10⁶")
    noisy = race("Finished your picture.*randomized.*step 20")
    assert len(noisy) == 2 and min(noisy) > 1


def test_run_all_and_play(server, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    expect, shots = playwright.expect, Path(os.environ.get("PRLIB_SCREENSHOTS", tmp_path))
    expect.set_options(timeout=120_000)
    flags = ["--disable-background-networking", "--no-proxy-server"]
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=BROWSER, args=flags)
        # Tall, since JupyterLab only draws the cells in view.
        page = browser.new_page(viewport={"width": 1300, "height": 5200})
        page.set_default_timeout(120_000)
        assert server["url"].startswith("http://127.0.0.1:")
        page.goto(f"{server['url']}?token={server['token']}")
        expect(page.locator(".jp-Notebook h1")).to_contain_text("Start here")
        expect(page.locator("mjx-container").first).to_be_visible()
        expect(page.locator(".jp-RenderedImage img")).to_have_count(3)  # with the still
        expect(page.locator("#jp-main-statusbar")).to_contain_text("Idle")
        page.screenshot(path=shots / "opened.png")

        page.get_by_role("menuitem", name="Run", exact=True).click()
        page.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()
        expect(page.locator(".widget-label", has_text="Finished object 1")).to_be_visible()
        play(page, expect, tmp_path)
        page.screenshot(path=shots / "played.png")
        stderr = "[data-mime-type='application/vnd.jupyter.stderr']"
        trouble = f".jp-Dialog, .jp-toast-message, mjx-merror, {stderr}"
        expect(page.locator(trouble)).to_have_count(0, timeout=1000)

    with pytest.raises(HTTPError, match="403"):  # without the token
        build_opener(ProxyHandler({})).open(server["url"] + "api/contents")
