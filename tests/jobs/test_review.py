"""The review page, as a browser shows it from disk."""

import os
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from pictures import leaves, load, noisy, quantised, rms
from PIL import Image, ImageCms
from systems import WINE

from mtdenoise.jobs.outputs.review.index import Index

SAMPLES = Path(__file__).parents[2] / "sample_images"
PHOTO = quantised(noisy(leaves()[:90, :120], 0.06))
PIXELS = (
    "c => [c.height, c.width, [...c.getContext('2d').getImageData(0, 0, c.width, c.height).data]]"
)


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    if WINE:
        pytest.skip("under Wine, there is no Chromium, and Playwright's driver does not start")
    program = shutil.which("chromium") or shutil.which("google-chrome")
    if not program and not os.environ.get("CI"):
        pytest.skip("the review page is tested in Chromium, which is not installed")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def review(browser, cli):
    """Denoises with a review page, and opens that. No script may fail, and none leave the disk."""
    page, faults = browser.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda asked: asked.url.startswith("file:") or faults.append(asked.url))

    def call(*words, code=0, first=True):
        cli("denoise", *words, "--compare", "my #review.html", "--jobs", "1", code=code)
        page.goto(Path("my #review.html").absolute().as_uri())
        if first:
            page.click("#files a[href]")
            page.wait_for_function("document.getElementById('picture').width > 0 && shown")
        return page

    yield call
    page.close()
    assert not faults


def shown(page, mode):
    page.select_option("#mode", mode)
    height, width, data = page.eval_on_selector("#picture", PIXELS)
    return np.reshape(data, (height, width, 4))[..., :3]


def test_the_index_puts_trouble_first_and_keeps_names_as_text(review):
    Path("in").mkdir()
    name = "<img src=x onerror=alert(1)> it's.png"
    for each in ("a.png", name):
        Image.fromarray(PHOTO).save(Path("in", each))
    Path("in/z.png").write_text("no picture")
    page = review("in", code=1, first=False)
    names = page.locator("#files .name").all_inner_texts()
    assert names[0] == "in/z.png" and f"in/{name}" in names and page.locator("img").count() == 2
    assert "removed" in page.inner_text("#files") and "Failed" in page.inner_text("#files li")
    page.keyboard.type("/onerror")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    page.wait_for_selector("#command:has-text('mtdenoise')")
    assert shlex.split(page.inner_text("#command"))[2] == f"in/{name}"
    page = review("in", "--skip-existing", code=1, first=False)
    assert page.inner_text("#files").count("Skipped") == 2 == page.locator("img").count()


@pytest.mark.parametrize(("strength", "luma"), [("0.5", "1"), ("1", "0"), ("0.8", "0.4")])
def test_the_preview_is_what_its_command_gives(review, cli, strength, luma):
    Image.fromarray(PHOTO).save("a b.png")
    page = review("a b.png")
    np.testing.assert_array_equal(shown(page, "after"), load("a b.denoised.png"))
    page.keyboard.down("b")
    np.testing.assert_array_equal(shown(page, "after"), PHOTO)
    page.keyboard.up("b")
    page.fill("#strength", strength)
    page.fill("#luma", luma)
    cli(*shlex.split(page.inner_text("#command"))[1:])
    assert rms(1.0 * shown(page, "after"), load("a b.denoised.png")) < 0.8


@pytest.mark.parametrize("orientation", [3, 6, 7])
def test_a_large_picture_is_shown_upright_at_the_place_asked_for(review, orientation, monkeypatch):
    from PIL import ImageOps

    monkeypatch.setattr("mtdenoise.jobs.outputs.review.views.MAX_BYTES", 20000)
    monkeypatch.setattr("mtdenoise.jobs.outputs.review.pictures.FOR_ONE_PLANE", (2, 30, 40))
    (exif := Image.Exif())[0x0112] = orientation
    Image.fromarray(PHOTO).save("a.png", exif=exif)
    page = review("a.png", "--at", "40,50")
    left, top = map(int, page.inner_text("#partial").split("from ")[1].strip(".").split(","))
    upright = np.asarray(ImageOps.exif_transpose(Image.open("a.png")))
    np.testing.assert_array_equal(shown(page, "before"), upright[top : top + 30, left : left + 30])
    assert abs(left + 15 - 40) <= 1 and abs(top + 15 - 50) <= 1


def test_colours_follow_the_profile(review):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    swapped = profile.replace(b"rXYZ", b"....").replace(b"bXYZ", b"rXYZ").replace(b"....", b"bXYZ")
    Image.fromarray(PHOTO).save("a.png", icc_profile=swapped)
    assert rms(1.0 * shown(review("a.png"), "before"), PHOTO[..., ::-1]) < 1


def test_a_raw_file_is_shown_developed(review, cli):
    page = review(SAMPLES / "noisy-leaves.dng", "--out-dir", ".", "--format", "png")
    ours, libraw = shown(page, "after"), load("noisy-leaves.denoised.png")
    for colour in range(3):
        assert np.corrcoef(ours[..., colour].ravel(), libraw[..., colour].ravel())[0, 1] > 0.97


def test_a_scan_has_its_window_its_true_values_and_no_patient(review):
    pydicom = pytest.importorskip("pydicom")
    Path("scan").mkdir()
    for path in (SAMPLES / "noisy-head").iterdir():
        dataset = pydicom.dcmread(path)
        dataset.WindowWidth, dataset.WindowCenter, dataset.PatientName = 400, 40, "Private^Name"
        dataset.save_as(Path("scan", path.name))
    page = review("scan", "--out-dir", "out")
    assert float(page.input_value("#width")) == pytest.approx(400, abs=1)
    page.hover("#picture", position={"x": 2, "y": 2})
    assert float(page.inner_text("#readout").split("after ")[1]) < -900
    slices = shown(page, "after")
    page.select_option("#cut", "xz")
    assert len(shown(page, "after")) == int(page.get_attribute("#axis2", "max")) + 1 < len(slices)
    stored = b"".join(path.read_bytes() for path in Path("my #review_files").iterdir())
    assert b"Private" not in stored


def test_a_long_series_is_small_and_has_traces(review):
    series = quantised(noisy(np.stack([leaves()[:96, :96, 1]] * 110), 0.05), np.uint16)
    tifffile.imwrite("a.tif", series, metadata={"axes": "TYX"})
    page = review("a.tif")
    assert "of 110 time points" in page.inner_text("#partial")
    assert sum(path.stat().st_size for path in Path("my #review_files").iterdir()) < 6e6
    page.click("text=Long trace")
    plots = []
    for x in (10, 100):
        page.click("#picture", position={"x": x, "y": 10})
        plots.append(page.eval_on_selector("#trace", "c => c.toDataURL()"))
    assert plots[0] != plots[1] and page.get_attribute("#axis0", "max") == "109"


def test_an_xz_scan_is_a_plane_on_the_page_and_the_sheet(review, cli):
    tifffile.imwrite("a.tif", PHOTO[:, None, :, 1], metadata={"axes": "ZYX"})
    assert shown(review("a.tif"), "before").shape[:2] == (90, 120)
    cli("denoise", "a.tif", "--compare", "sheet.png")
    assert load("sheet.png").shape[0] > 700


def test_an_interrupted_batch_leaves_a_page(review, monkeypatch):
    for name in "abc":
        Image.fromarray(PHOTO).save(f"{name}.png")
    add = Index.add

    def add_and_stop(self, report):
        add(self, report)
        raise KeyboardInterrupt

    monkeypatch.setattr(Index, "add", add_and_stop)
    page = review("a.png", "b.png", "c.png", code=130, first=False)
    assert "1 of 3" in page.inner_text("#totals") and page.locator("img").count() == 1


@pytest.mark.parametrize("path", ["r.html", "r_files/mine.txt"])
def test_nothing_of_the_users_is_replaced(cli, path):
    Image.fromarray(PHOTO).save("a.png")
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text("mine")
    assert "--overwrite" in cli("denoise", "a.png", "--compare", "r.html", code=1).err
    assert Path(path).read_text() == "mine" and not Path("a.denoised.png").exists()
