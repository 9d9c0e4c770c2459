"""The report, driven in headless Chromium."""

import base64
import os
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import cv2
import numpy as np
import pytest

from tests.pictures import CAMERA, COFFEE, load, noise, run, save, tree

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


def picture(locator):
    """What an image on the page holds, as grey."""
    data = base64.b64decode(locator.get_attribute("src").partition(",")[2])
    return cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_GRAYSCALE)


@pytest.mark.parametrize("width", [1280, 360])
def test_pictures_come_first_and_nothing_scrolls_sideways(opened, report, width):
    page = opened(report)
    page.set_viewport_size({"width": width, "height": 700})
    parts = ".result", "#commands", "#summary", ".chart"
    tops = [page.locator(part).first.bounding_box()["y"] for part in parts]
    assert tops == sorted(tops)
    assert tops[0] < 350
    assert page.locator(".result").count() == 2 * 5
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.locator(".result").nth(1).click()
    assert page.locator("#viewer").evaluate("each => each.scrollWidth <= each.clientWidth")
    assert page.locator("#whole").bounding_box()["width"] > min(500, width - 40)


def test_the_keyboard_reaches_every_result_the_slider_and_the_way_back(opened, report):
    page = opened(report)
    page.get_by_label("Whole pictures").focus()
    for key in ("Tab", "ArrowDown", "ArrowRight", "ArrowRight", "Enter"):
        page.keyboard.press(key)
    assert page.locator("#name").inner_text() == "camera.png"
    assert page.locator("#method").inner_text() == "clahe:clip-limit=4"
    seen = set()
    for keys in ([], ["Home"], ["Shift+Tab", "ArrowLeft"], ["Shift+Tab"] * 2 + ["Enter"]):
        for key in keys:
            page.keyboard.press(key)
        seen |= {page.locator(each).screenshot() for each in ("#whole", "#crop")}
    assert len(seen) == 8
    page.keyboard.press("Escape")
    page.wait_for_function("document.activeElement === document.querySelectorAll('.result')[2]")


@pytest.mark.parametrize("width", [1366, 375])
def test_the_slider_lies_under_its_picture_and_close_stays_in_view(opened, report, width):
    page = opened(report)
    page.set_viewport_size({"width": width, "height": 560})
    page.locator(".result").nth(1).click()
    picture, slider = (page.locator(name).bounding_box() for name in ("#whole", "#split"))
    assert (slider["x"], slider["width"]) == pytest.approx((picture["x"], picture["width"]), abs=1)
    page.locator("#viewer .copy").scroll_into_view_if_needed()
    assert page.locator("#close").bounding_box()["y"] >= 0


def test_the_pointer_moves_the_slider_and_the_command_is_copied(opened, report):
    page = opened(report)
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.locator(".result").nth(4).click()
    size = page.locator("#whole").bounding_box()
    page.locator("#whole").click(position={"x": size["width"] / 4, "y": 20})
    assert abs(int(page.get_by_role("slider").input_value()) - 25) <= 1
    page.locator("#viewer .copy").click()
    page.get_by_text("Copied").wait_for()
    copied = page.evaluate("navigator.clipboard.readText()")
    assert copied == page.locator(".commands code").last.text_content()
    assert copied.startswith("heq stretch ")


def test_the_crop_is_the_marked_part_of_the_saved_image_pixel_for_pixel(opened, report):
    page = opened(report)
    page.locator(".result").nth(8).click()
    saved = load(report.parent / unquote(page.locator("#saved").get_attribute("href")))
    whole, place, crop = (page.locator(f"#{n}").bounding_box() for n in ("whole", "place", "crop"))
    scale = saved.shape[1] / whole["width"]
    left, top = (round((place[axis] - whole[axis]) * scale) for axis in "xy")
    shown = picture(page.locator("#crop .after"))
    assert (crop["height"], crop["width"]) == shown.shape == (384, 384)
    assert cv2.PSNR(shown, saved[top : top + 384, left : left + 384]) > 28


def test_names_stay_text(opened, report):
    page = opened(report)
    assert page.locator("h3").all_text_contents() == [NASTY, "camera.png"]
    assert "in/<i>broken.png: the file is empty" in page.locator(".failures").inner_text()
    page.locator(".result").first.click()
    assert page.locator("#name").inner_text() == NASTY


def test_pasted_commands_make_the_saved_images_of_the_whole_folder(opened, report):
    folder = report.parent.parent
    commands = opened(report).locator(".commands code").all_text_contents()
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    subprocess.run(["bash", "-c", "\n".join(commands)], cwd=folder, env=os.environ | {"PATH": path})
    made = {name: data for name, data in tree(folder / "enhanced").items() if name.endswith(".png")}
    assert len(made) == 8
    assert made == tree(folder / "out/images")


def test_a_large_folder_is_one_file_that_shows_its_extremes_and_counts_the_rest(opened, here):
    for number in range(90):
        save(here / f"in/{number}.png", noise(number, (30, 40), 60, 200))
    save(here / "in/night.png", noise(0, (30, 40), 0, 50))
    save(here / "in/fog.png", noise(0, (30, 40), 150, 155))
    run("compare", "in", "out", "--methods", "bbhe")
    assert sorted(tree("out")) == ["metrics.csv", "report.html", "summary.csv"]
    page = opened(here / "out/report.html")
    assert "Showing 24 of 92 images, with 68 left out" in page.locator("main").inner_text()
    headings = page.locator("h3").all_text_contents()
    assert len(headings) == 24
    assert headings[0].startswith("night.png the darkest")
    assert headings[1].startswith("fog.png the brightest, the least contrast")


def test_a_report_on_nothing_but_failures_still_opens(opened, here):
    (here / "in").mkdir()
    for number in range(103):
        (here / f"in/{number}.png").touch()
    run("compare", "in", "out", code=1)
    failures = opened(here / "out/report.html").locator(".failures li").all_text_contents()
    assert len(failures) == 101
    assert failures[-1].startswith("and 3 more")
