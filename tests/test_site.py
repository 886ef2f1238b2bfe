"""`make site`, and the site in a real browser. Set PRLIB_SCREENSHOTS to a folder to see it."""

import os
import re
import shutil
import subprocess
import sys
import threading
from functools import cache, partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat
import numpy as np
import pytest

import prlib
from prlib.lab import NOTEBOOKS, ROOT

pytest.importorskip("myst_nb", reason="it needs the site extra")
pytestmark = pytest.mark.skipif(os.name != "posix", reason="it needs make")

BROWSER = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
SOURCES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/**/*.md")),
    *sorted(NOTEBOOKS.glob("*.ipynb")),
]
PAGES = [path.relative_to(ROOT).with_suffix(".html").as_posix() for path in SOURCES]
PAGES += ["docs/site/reference.html", "docs/site/bibliography.html"]
DESKTOP, PHONE = 1400, 390  # pixels wide


@pytest.fixture(scope="module")
def site():
    command = ["make", "-o", ".venv/site.installed", "site", f"PY='{sys.executable}'", "ARGS="]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return ROOT / "build/site"


@cache
def html(path):
    return path.read_text("utf-8")


def test_the_contents_list_every_page_once(site):
    contents = html(site / "index.html").partition('id="contents"')[2].partition("</article>")[0]
    listed = re.findall(r'class="toctree-l1"><a [^>]*href="([^"]+)"', contents)
    assert sorted(listed) == sorted(PAGES[1:])


def test_every_link_and_anchor_leads_somewhere(site):
    broken = []
    for page in (site / name for name in PAGES):
        for link in map(urlsplit, re.findall(r'<\w[^<>]* (?:href|src)="([^"]+)"', html(page))):
            target = (page.parent / unquote(link.path)).resolve() if link.path else page
            anchor = f'id="{unquote(link.fragment)}"' if link.fragment else None
            inside = target.is_file() and target.is_relative_to(site.resolve())
            if not (link.scheme or (inside and (not anchor or anchor in html(target)))):
                broken.append((page.name, link.geturl()))
    assert broken == []


def test_the_reference_has_every_public_name(site):
    reference = html(site / "docs/site/reference.html")
    assert [name for name in prlib.__all__ if f'id="prlib.{name}' not in reference] == []


def test_the_bibliography_has_every_work_that_is_cited():
    def prose(path):
        if path.suffix == ".md":
            return path.read_text("utf-8")
        cells = nbformat.read(path, 4).cells
        return " ".join(cell.source for cell in cells if cell.cell_type == "markdown")

    citation = r"[A-Za-z.*] \**(\d+)\**,\s(\d+)(?:[–-]+\d+)?(?:,\s|\s\()((?:19|20)\d\d)\)?"
    cited = {work for path in SOURCES for work in re.findall(citation, prose(path))}
    entry = r"volume = \{(\d+)\},\s+pages = \{(\d+).*\s+year = \{(\d+)"
    listed = re.findall(entry, (ROOT / "docs/site/references.bib").read_text("utf-8"))
    assert len(cited) >= 8 and cited - set(listed) == set()


@pytest.fixture(scope="module")
def visit(site):
    """Opens a page. Any request that would leave the site is stopped, and fails the test."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not BROWSER:
        pytest.skip("it needs Chromium: apt-get install chromium")
    server = ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=site)
    )
    threading.Thread(target=server.serve_forever, daemon=True).start()
    home, trouble = f"http://127.0.0.1:{server.server_port}/", []

    def open_page(name, width=DESKTOP):
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(home + name)
        page.evaluate("async () => { await window.MathJax?.startup?.promise; }")
        assert trouble == []
        return page

    # Playwright's own routing would turn off the cache, and so compile MathJax for every page.
    flags = ["--disable-background-networking", "--no-proxy-server"]
    flags.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    with server, playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=BROWSER, args=flags).new_page()
        page.on("request", lambda r: r.url.startswith((home, "data:")) or trouble.append(r.url))
        page.on("pageerror", trouble.append)
        yield open_page
        server.shutdown()
    assert trouble == []


@pytest.mark.parametrize("name", PAGES)
def test_a_page_renders_offline_and_fits_a_phone(visit, name):
    page = visit(name, PHONE)
    assert page.locator(".math").count() == page.locator(".math:has(mjx-container)").count()
    assert not page.locator("mjx-merror").count()
    assert page.evaluate("[...document.images].every(image => image.naturalWidth)")
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE
    if folder := os.environ.get("PRLIB_SCREENSHOTS"):
        for width in (PHONE, DESKTOP):
            path = Path(folder, f"{Path(name).stem}-{width}.png")
            visit(name, width).screenshot(path=path, full_page=True)


def test_a_solution_unfolds(visit):
    page = visit("notebooks/01_algorithms.html")
    assert page.locator("mjx-container").count() > 10
    code = page.locator("details pre").first
    assert "assert" in code.text_content() and not code.is_visible()
    page.locator("details summary").first.click()
    assert code.is_visible()


SLIDERS = ["index.html"] + [
    f"notebooks/{path.stem}.html"
    for path in SOURCES
    if "animation.slider(" in path.read_text("utf-8")
]
# The mean level of each picture: the estimate and the memory of HIO+ER, and then those of O_R
BRIGHTNESS = """canvases => canvases.map(canvas => {
    const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((_, i) => i % 4 < 3).reduce((a, b) => a + b) / (0.75 * data.length);
})"""


@pytest.mark.parametrize("name", SLIDERS)
def test_the_slider_shows_er_wipe_the_memory_and_o_r_swell_it(visit, name):
    page = visit(name, PHONE)
    slider, pictures = (
        page.get_by_role("slider", name="Iteration"),
        page.locator(".prlib-slider canvas"),
    )

    def shown():
        text = page.locator(".prlib-slider").inner_text()
        numbers = re.findall(r"([\d.]+)° off\s+its memory: ([\d.]+)", text)
        (phi, memory), glow = np.array(numbers, float).T, pictures.evaluate_all(BRIGHTNESS)[1::2]
        return int(re.search(r"Iteration (\d+)", text)[1]), phi, memory, glow

    page.get_by_text("its memory: ").first.wait_for()
    opened, _, memory, glow = shown()
    assert memory[1] > 1.5 * memory[0] > 0 and glow[1] > 1.5 * glow[0] > 20
    for box in (each.bounding_box() for each in [slider, *pictures.all()]):
        assert box["x"] >= 0 and box["x"] + box["width"] <= PHONE and box["width"] > 140

    slider.press("Home")
    for _ in range(4):
        slider.press("ArrowRight")
    iteration, _, memory, glow = shown()
    assert iteration == 50 and min(memory) > 0.1 and min(glow) > 10
    slider.press("ArrowRight")  # into ER
    iteration, _, memory, glow = shown()
    assert iteration == 60 and max(memory) == 0 and max(glow) < 3
    slider.click(position={"x": slider.bounding_box()["width"] - 2, "y": 16})
    iteration, phi, _, _ = shown()
    assert iteration > opened and phi[0] > 30 and phi[1] == 0


def test_the_front_page_keeps_the_gif_for_a_browser_without_scripts(site):
    assert re.search(r"<noscript>\s*<p><img [^>]*escape\.gif", html(site / "index.html"))


def test_the_site_and_the_first_notebook_give_one_route(site):
    contents = html(site / "index.html").partition('id="contents"')[2].partition("</article>")[0]
    route = re.findall(r"- \[\d\d\]\((\w+)\.ipynb", html(NOTEBOOKS / "00_start_here.ipynb"))
    assert re.findall(r'href="notebooks/(\w+)\.html"', contents) == ["00_start_here", *route]


def test_search_finds_a_notebook(visit):
    page = visit("index.html")
    page.locator("input[name=q]").fill("shrinkwrap")
    page.keyboard.press("Enter")
    page.locator("ul.search a[href*='notebooks/17_']").first.wait_for()
