"""The report, driven in headless Chromium."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.pictures import CAMERA, COFFEE, noise, run, save

NASTY = "<b>&\"$x$'.png"
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--disable-quic",
    "--disable-gpu",
]


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("Chromium is not installed")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    save(folder / "in" / NASTY, COFFEE // 3)
    save(folder / "in/camera.png", CAMERA)
    (folder / "in/<i>broken.png").touch()
    methods = "equalize,bhepl:keep-mean,clahe:clip-limit=4,stretch:range=1%:99%"
    run("compare", "in", "out", "--methods", methods, "--save-images", cwd=folder, code=1)
    return folder / "out/report.html"


@pytest.fixture
def opened(browser):
    """Opens a page, and at the end checks that it logged no error and stayed off the network."""
    page, trouble = browser.new_page(), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("requestfailed", trouble.append)
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or trouble.append(r.url))

    def open_page(path):
        page.goto(path.as_uri())
        return page

    yield open_page
    page.close()
    assert trouble == []


def test_the_table_sorts_from_the_keyboard(opened, report):
    page = opened(report)
    heading = page.get_by_role("button", name="ambe")
    for descending in (False, True):
        heading.press("Enter")
        values = [
            float(cell) for cell in page.locator("#summary td:nth-child(7)").all_inner_texts()
        ]
        assert len(set(values)) == 5
        assert values == sorted(values, reverse=descending)


def test_the_slider_and_the_picker_change_the_picture(opened, report):
    section = opened(report).locator("section").first
    wipe = section.locator(".wipe")
    seen = [wipe.screenshot()]
    section.get_by_role("slider").press("Home")
    seen.append(wipe.screenshot())
    section.get_by_role("button", name="clahe").press("Space")
    seen.append(wipe.screenshot())
    assert len(set(seen)) == 3
    assert "clahe" in section.locator(".sides").inner_text()
    wipe.click()
    assert abs(int(section.get_by_role("slider").input_value()) - 50) <= 1


def test_names_stay_text_and_a_phone_needs_no_sideways_scrolling(opened, report):
    page = opened(report)
    assert page.locator("h3").all_text_contents() == [NASTY, "camera.png"]
    assert "in/<i>broken.png: the file is empty" in page.locator(".failures").inner_text()
    page.set_viewport_size({"width": 360, "height": 700})
    page.locator("section").last.scroll_into_view_if_needed()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_pasted_commands_make_the_saved_images(opened, report):
    folder = report.parent.parent
    commands = opened(report).locator("section").first.locator("code").all_text_contents()
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    subprocess.run(["bash", "-ec", "\n".join(commands)], cwd=folder, env={"PATH": path}, check=True)
    made = sorted((folder / "enhanced").glob("*/*.png"))
    assert len(made) == 4
    for each in made:
        assert each.read_bytes() == (folder / "out/images" / each.parent.name / NASTY).read_bytes()


def test_a_large_report_loads_its_thumbnails_as_they_come_into_view(opened, here):
    for number in range(90):
        save(here / f"in/{number}.png", noise(number, (60, 80)))
    run("compare", "in", "out", "--methods", "bbhe")
    page = opened(here / "out/report.html")
    loaded = "image => image.naturalWidth > 0"
    last = page.locator("img").last
    assert not last.evaluate(loaded)
    page.locator("section").last.scroll_into_view_if_needed()
    page.wait_for_function(loaded, arg=last.element_handle())
