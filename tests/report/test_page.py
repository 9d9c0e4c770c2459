"""The report, driven in headless Chromium."""

import base64
import csv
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


@pytest.fixture(scope="module")
def choice(tmp_path_factory):
    """The folder of a report by choose, with its default candidates and a reference."""
    folder = tmp_path_factory.mktemp("choice")
    save(folder / "high/a.png", COFFEE[::3, ::3])
    save(folder / "low/a.png", COFFEE[::3, ::3] // 2 + 110)
    done = run("choose", "low", "out", "--reference", "high", cwd=folder)
    (folder / "command").write_bytes(done.stdout.splitlines()[-1])
    return folder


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
    assert page.locator(".result:visible").count() == 2 * 5
    assert "heq choose" in page.locator("main").inner_text()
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


@pytest.mark.parametrize("width", [1280, 360])
def test_a_choice_opens_with_its_winner_and_shows_the_best_few_until_asked(opened, choice, width):
    page = opened(choice / "out/report.html")
    page.set_viewport_size({"width": width, "height": 700})
    with (choice / "out/summary.csv").open() as file:
        means = list(csv.DictReader(file))
    best, command = means[0]["method"], page.locator("#ranking .command code")
    assert page.locator("h2").first.inner_text() == f"Best by ssim: {best}"
    assert command.inner_text() == (choice / "command").read_text()
    assert page.locator("#ranking td").first.bounding_box()["y"] < 500
    assert "thresholds of atce" in page.locator("#ranking").inner_text()
    titles = page.locator(".result:visible .method").all_inner_texts()
    assert titles[0].endswith(". original")
    assert titles[1:3] == ["reference", f"1. {best}"]

    def visible():
        parts = "#ranking tbody tr", ".result", ".commands code", ".chart:first-child .track"
        return [page.locator(f"{part}:visible").count() for part in parts]

    assert visible() == [6, 7, 5, 6]
    for box in page.locator("main .unfold input").all():
        box.press("Space")
    distinct = len({(mean["ssim"], mean["change"]) for mean in means})
    assert 20 < distinct < len(means)
    assert visible() == [distinct, distinct + 1, len(means) - 1, distinct]
    figures = page.locator("#ranking td:nth-child(2)").all_inner_texts()
    assert figures == sorted(figures, reverse=True)
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_the_viewer_reaches_folded_results_and_sets_them_against_the_reference(opened, choice):
    page = opened(choice / "out/report.html")
    page.locator("#pictures .unfold input").press("Tab")
    page.keyboard.press("Enter")
    assert page.locator("#viewer code").inner_text() == (choice / "command").read_text()
    for folder, is_ticked in ("low", False), ("high", True):
        page.get_by_label("Against the reference").set_checked(is_ticked)
        wanted = cv2.imread(str(choice / folder / "a.png"), cv2.IMREAD_GRAYSCALE)
        assert cv2.PSNR(picture(page.locator("#whole .before")), wanted) > 28
    page.locator("#viewer .unfold input").check()
    page.locator("#methods").get_by_label(". bbhe").check()
    assert page.locator("#viewer code").inner_text().startswith("heq bbhe ")
    page.keyboard.press("Escape")
    page.wait_for_function("document.activeElement === document.querySelector('.result')")


@pytest.mark.parametrize(
    ("arguments", "verdict"),
    [
        ("choose in --reference in", "Nothing beats the original"),
        ("choose raw --reference in", "the original, with its range stretched"),
        ("compare in --rank-by mean", "No winner"),
        ("compare low --rank-by std --require std>200", "No winner"),
        ("compare low --rank-by ssim --reference in --results in", "--results"),
    ],
)
def test_no_method_is_crowned_falsely(opened, here, arguments, verdict):
    grey = CAMERA[::4, ::4]
    for folder, pixels in ("in", grey), ("low", grey // 2), ("raw", grey.astype("u2") * 4 + 300):
        save(here / folder / "a.png", pixels)
    run(*arguments.split(), "out", "--methods", "equalize", code=int("--require" in arguments))
    page = opened(here / "out/report.html")
    assert verdict in page.locator("#ranking h2").inner_text()
    assert page.locator("#ranking .command").count() == ("raw" in arguments)


def test_a_reduced_picture_is_not_said_to_be_at_full_resolution(opened, here):
    save(here / "in/a.png", np.tile(CAMERA // 2, (2, 2)))
    run("choose", "in", "out", "--methods", "equalize")
    page = opened(here / "out/report.html")
    page.locator(".result").nth(1).click()
    assert "reduced to 1/2" in page.locator("#viewer").inner_text()
    assert "full resolution" not in page.locator("body").inner_text()
    assert "only a guide" in page.locator("#ranking").inner_text()


def test_noisy_results_lose_their_pictures_from_the_last_rank_up(opened, here):
    for number in range(3):
        save(here / f"in/{number}.png", noise(number, (700, 700)) // 2)
    strengths = ",".join(str(n / 20) for n in range(1, 21))
    run("compare", "in", "out", "--methods", f"equalize:strength={strengths}", "--rank-by", "std")
    assert (here / "out/report.html").stat().st_size < 20e6
    page = opened(here / "out/report.html")
    titles = page.locator(".results").first.locator(".method").all_text_contents()
    assert titles[:2] == ["21. original", "1. equalize:strength=1.0"]
    assert f"the last {21 - len(titles)} results" in page.locator("#pictures").inner_text()
    assert page.locator(".commands code").count() == 20
