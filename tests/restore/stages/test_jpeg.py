"""What a plain call does to a JPEG."""

import io
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from pictures import as_jpeg, leaves, load, noisy, psnr, quantised, rms, save, scene
from PIL import Image, ImageDraw, ImageFont, ImageOps
from scipy import fft, ndimage

import mtdenoise

YCBCR = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]])
ROUNDING = 4.001
"""Half a level in each pixel of a block moves a coefficient by up to this."""
RAMP = (4 + 3 * np.indices((8, 8)).sum(axis=0)).ravel().tolist()


def colours(height=96, width=112):
    return quantised(0.2 + 0.6 * leaves()[:height, :width])


def page():
    image = Image.new("L", (128, 96), 255)
    words = "The quick brown\nfox jumps over\nthe lazy dog, and\nback again."
    ImageDraw.Draw(image).text((2, 2), words, 0, ImageFont.load_default(16))
    return np.asarray(image)


def denoised(image, **options):
    return mtdenoise.denoise(image, channel_axis=-1 if np.ndim(image) == 3 else None, **options)


def fresh(clean, **options):
    """The result for a file that Pillow has not yet read."""
    axis = -1 if clean.ndim == 3 else None
    coding = {key: options.pop(key) for key in ("quality", "subsampling") if key in options}
    return mtdenoise.denoise(as_jpeg(clean, **coding), channel_axis=axis, **options)


def gain(result, decoded, clean):
    return psnr(result, clean) - psnr(decoded, clean)


def blocks(plane):
    """(row of blocks, frequency, column of blocks, frequency)."""
    cut = np.reshape(plane, (len(plane) // 8, 8, -1, 8)).astype(float)
    return fft.dctn(cut, axes=(1, 3), norm="ortho")


def steps_of(image, table):
    return np.reshape(image.quantization[table], (8, 1, 8))


@pytest.mark.parametrize(
    "options",
    [
        {"quality": 10},
        {"quality": 85},
        {"quality": 40, "subsampling": "4:4:4"},
        {"quality": 40, "subsampling": "4:2:2", "progressive": True},
        {"qtables": [RAMP, RAMP[::-1]]},
        {"qtables": "web_low"},
    ],
    ids=str,
)
@pytest.mark.parametrize("grey", [False, True])
def test_blocks_go_from_every_kind_of_file(cli, options, grey):
    clean = colours(91, 107)[..., 1] if grey else colours(91, 107)
    save("a.jpg", clean, **options)
    found = cli("denoise", "a.jpg", "-o", "u.png", "--json").json
    assert gain(load("u.png"), load("a.jpg"), clean) > 1
    assert found["noise"] == "jpeg"
    assert found["jpeg_quality"] == options.get("quality", found["jpeg_quality"])
    with Image.open("a.jpg") as image:
        np.testing.assert_array_equal(denoised(image), load("u.png"))


def test_chroma_that_is_halved_only_down_the_picture(cli):
    """Turning a 4:2:2 file without recoding it makes one."""
    clean = colours()
    Path("a.jpg").write_bytes(imagecodecs.jpeg8_encode(clean, 40, subsampling="440"))
    cli("denoise", "a.jpg", "-o", "u.png")
    assert gain(load("u.png"), load("a.jpg"), clean) > 1


@pytest.mark.parametrize(("subsampling", "factor"), [("4:4:4", 1), ("4:2:0", 2)])
@pytest.mark.parametrize("quality", [10, 60])
@pytest.mark.parametrize("thorough", [False, True])
def test_the_result_lies_within_the_intervals(subsampling, factor, quality, thorough):
    options, clean = {"quality": quality, "subsampling": subsampling}, colours()
    result = np.moveaxis((fresh(clean, thorough=thorough, **options) - 128.0) @ YCBCR.T, -1, 0)
    for plane, values in enumerate(result):
        image, k = as_jpeg(clean, **options), factor if plane else 1
        # At half the size, the decoder gives halved chroma just as it is stored.
        image.draft("YCbCr", (image.width // k, image.height // k))
        steps = steps_of(image, min(plane, 1))
        stored = steps * np.rint(blocks(np.asarray(image)[..., plane] - 128.0) / steps)
        means = values.reshape(len(values) // k, k, -1, k).mean(axis=(1, 3))
        distance = np.abs(blocks(means) - stored)
        assert (distance - steps / 2).max() <= ROUNDING
        assert (distance / steps).max() > 0.25


def test_text_gains_most_and_is_within_the_intervals_but_for_clipping():
    """A pixel that is black or white may stand for any value beyond."""
    image, result = as_jpeg(page(), quality=40), fresh(page(), quality=40)
    assert gain(result, image, page()) > 4
    steps = steps_of(image, 0)
    stored = steps * np.rint(blocks(page() - 128.0) / steps)
    low, high = np.where(result == 0, -np.inf, result), np.where(result == 255, np.inf, result)
    beyond = result.astype(float)
    for _ in range(100):
        held = blocks(beyond - 128).clip(stored - steps / 2, stored + steps / 2)
        beyond = (128 + fft.idctn(held, axes=(1, 3), norm="ortho").reshape(96, 128)).clip(low, high)
    excess = np.abs(blocks(beyond - 128) - stored) - steps / 2
    # The encoder's integers round a few near ties the other way.
    assert np.mean(excess > 2) < 0.001


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_blocks": 3}])
def test_overshoot_is_read_from_the_file(options):
    from mtdenoise.core.jpeg.opened import coding_of

    image = as_jpeg(page(), quality=40, **options)
    unclipped, steps = coding_of(image).unclipped(np.asarray(image)), steps_of(image, 0)
    assert unclipped.max() > 270
    assert np.abs(unclipped.clip(0, 255) - image).max() <= 1
    multiples = blocks(unclipped - 128.0) / steps
    assert np.abs(steps * (multiples - np.rint(multiples))).max() <= ROUNDING


def test_floats_stay_between_black_and_white():
    result = fresh(page(), quality=40, dtype="float32", strength=0.3)
    assert (result.min(), result.max()) == (0, 255)


@pytest.mark.parametrize(("quality", "sigma"), [(20, 0.1), (50, 0.06), (75, 0.03), (90, 0.05)])
def test_noise_and_blocks_both_go(quality, sigma):
    clean = quantised(np.dstack([scene((160, 160)) * k for k in (1, 0.8, 0.6)]))
    shot = quantised(noisy(clean / 255, sigma))
    assert gain(fresh(shot, quality=quality), as_jpeg(shot, quality=quality), clean) > 5


def test_noise_far_above_the_steps_is_treated_as_in_any_picture(cli):
    shot = quantised(noisy(colours() / 255, 0.08))
    found = cli("denoise", save("a.jpg", shot, quality=92), "--json").json
    assert (found["noise"], found["jpeg_quality"]) == ("camera", None)


def test_noise_jpeg_leaves_the_grain(cli):
    clean = quantised(scene((128, 128)))
    shot = quantised(noisy(clean / 255, 0.06))
    save("a.jpg", shot, quality=50)
    both = cli("denoise", "a.jpg", "-o", "both.png")
    alone = cli("denoise", "a.jpg", "-o", "alone.png", "--noise", "jpeg")
    assert "JPEG blocks and ringing of quality 50" in alone.err
    assert "noise of" in both.err and "noise of" not in alone.err
    assert rms(load("alone.png"), shot) < rms(load("both.png"), shot)
    assert rms(load("alone.png"), clean) > 2 * rms(load("both.png"), clean)


def test_strength_and_luma():
    clean = colours()
    decoded = np.asarray(as_jpeg(clean, quality=20))
    half, plain, more = (fresh(clean, quality=20, strength=s) for s in (0.5, 1, 2))
    np.testing.assert_array_equal(fresh(clean, quality=20, strength=0), decoded)
    np.testing.assert_allclose(half, decoded / 2 + plain / 2, atol=1)
    assert rms(more, decoded) > 1.2 * rms(plain, decoded)
    change = (fresh(clean, quality=20, luma=0) - decoded.astype(float)) @ YCBCR.T
    assert rms(change[..., 0]) < 0.3 and rms(change[..., 1:]) > 1


def test_thorough_gains_where_the_picture_repeats_itself():
    clean = np.tile(colours(21, 19)[..., 1], (5, 6))
    assert gain(fresh(clean, quality=30, thorough=True), fresh(clean, quality=30), clean) > 0.3


@pytest.mark.parametrize("quality", [50, 85])
def test_coarse_grain_that_spares_the_sky_is_kept_as_texture(quality):
    grain = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((160, 160)), 0.8)
    grain[:48] = 0
    cloth = quantised(np.dstack([scene((160, 160)) * k + 0.12 * grain for k in (1, 0.8, 0.6)]))
    assert gain(fresh(cloth, quality=quality), as_jpeg(cloth, quality=quality), cloth) > -0.5


@pytest.mark.parametrize(
    "stated",
    [{"noise": "white"}, {"sigma": 0.03}, {"model": "tv"}, {"lambdas": (0, 0.03, 0, 10)}],
    ids=str,
)
def test_what_is_stated_overrules_the_tables(stated):
    image = as_jpeg(colours(48, 48), quality=20)
    np.testing.assert_array_equal(denoised(image, **stated), denoised(np.asarray(image), **stated))


@pytest.mark.parametrize(
    ("mode", "options"),
    [("RGB", {"quality": 97, "subsampling": "4:4:4"}), ("CMYK", {"quality": 30})],
)
def test_other_files_are_treated_as_their_pixels(cli, mode, options):
    Image.fromarray(colours(48, 48)).convert(mode).save("a.jpg", **options)
    with Image.open("a.jpg") as image:
        image.save("a.tif")
    for name in ("a.jpg", "a.tif"):
        assert cli("denoise", name, "-o", f"{name}.tif", "--json").json["jpeg_quality"] is None
    np.testing.assert_array_equal(load("a.jpg.tif"), load("a.tif.tif"))


@pytest.mark.parametrize("quality", [80, 90])
def test_a_file_saved_again_gains_all_the_same(quality):
    clean = colours(160, 160)
    once = np.asarray(as_jpeg(clean, quality=20))
    assert gain(fresh(once, quality=quality), as_jpeg(once, quality=quality), clean) > 0.1


def test_a_turned_photograph_is_undone_on_its_own_grid(cli):
    clean, exif = colours(45, 75), Image.Exif()
    exif[0x0112] = 6
    save("a.jpg", clean, quality=20, exif=exif)
    for name in ("u.png", "u.jpg"):
        cli("denoise", "a.jpg", "-o", name)
        with Image.open(name) as image:
            shown = np.asarray(ImageOps.exif_transpose(image))
        assert rms(shown, np.rot90(fresh(clean, quality=20), -1)) <= (2 if "jpg" in name else 0)


@pytest.mark.parametrize("shape", [(1, 1), (3, 40), (17, 9), (33, 33)])
def test_small_and_flat_pictures(shape):
    flat = np.full((*shape, 3), (200, 120, 30), np.uint8)
    assert np.abs(fresh(flat, quality=50) - np.asarray(as_jpeg(flat, quality=50), int)).max() <= 1
    assert fresh(colours(*shape), quality=50).shape == flat.shape


def test_grey_saved_as_colour_stays_grey():
    result = fresh(np.dstack([colours()[..., 1]] * 3), quality=30)
    assert (result == result[..., :1]).all()


def test_blocks_of_work_leave_no_seam_and_numpy_agrees(request, monkeypatch):
    whole = fresh(colours(), quality=15, dtype="float32")
    request.getfixturevalue("small_blocks")
    stitched = fresh(colours(), quality=15, dtype="float32")
    assert rms(stitched, whole) < 0.25 and np.abs(stitched - whole).max() < 3
    monkeypatch.setenv("MTDENOISE_NO_KERNEL", "1")
    assert rms(fresh(colours(), quality=15, dtype="float32"), stitched) < 0.1


def test_a_pillow_image_that_was_changed_is_not_taken_for_its_file(tmp_path):
    path = save(tmp_path / "a.jpg", page(), quality=40)
    with Image.open(path) as drawn_on, Image.open(path) as shrunk, Image.open(path) as loaded:
        ImageDraw.Draw(drawn_on).rectangle((8, 8, 39, 39), 255)
        assert denoised(drawn_on)[10:38, 10:38].min() > 240
        shrunk.thumbnail((100, 100))
        np.testing.assert_array_equal(denoised(shrunk), denoised(np.asarray(shrunk)))
        loaded.load()
        np.testing.assert_array_equal(denoised(loaded), fresh(page(), quality=40))


def test_an_image_whose_file_is_gone_still_brings_its_tables():
    image = as_jpeg(colours(), quality=20)
    image.load()
    assert mtdenoise.estimate_noise(image, channel_axis=-1).kind == "jpeg"
    assert gain(denoised(image), image, colours()) > 1
    Image.fromarray(colours()).save(file := io.BytesIO(), "PNG")
    assert mtdenoise.estimate_noise(Image.open(file), channel_axis=-1).kind != "jpeg"


@pytest.mark.parametrize(
    ("words", "code", "cause"),
    [
        (["a.png"], 1, "a.png: --noise is jpeg, which needs"),
        (["a.jpg", "--sigma", "0.1"], 2, "--sigma cannot go with --noise jpeg"),
        (["a.jpg", "--stripes", "rows"], 2, "--stripes cannot go with --noise jpeg"),
        (["a.jpg", "--noise-from", "a.png"], 1, "--noise-from cannot go with --noise jpeg"),
        (["a.jpg", "--model", "tv", "--gamma", "1.5"], 2, "for the pd solver"),
    ],
)
def test_what_noise_jpeg_refuses(cli, words, code, cause):
    save("a.png", colours(16, 16)), save("a.jpg", colours(16, 16))
    assert cause in cli("denoise", *words, "--noise", "jpeg", code=code).err
    assert not list(Path().glob("*.denoised.*"))


def test_side_outputs_and_spots(cli):
    pytest.importorskip("matplotlib")
    save("a.jpg", colours(), quality=20)
    sides = ["--plot", "plot.png", "--noise-map", "map.tif", "--compare", "sheet.png"]
    found = cli("denoise", "a.jpg", "--hot-pixels", *sides, "--json").json
    assert found["jpeg_quality"] == 20 and len(found["written"]) == 4


def coloured_print():
    image = Image.new("RGB", (128, 96), "yellow")
    ImageDraw.Draw(image).text((2, 2), "The quick\nbrown fox", "blue", ImageFont.load_default(24))
    return np.asarray(image)


@pytest.mark.parametrize("strength", [0.001, 0.3])
def test_a_low_strength_makes_that_share_of_the_change_even_where_the_decoder_clips(strength):
    decoded = np.asarray(as_jpeg(coloured_print(), quality=30))
    full, part = (
        fresh(coloured_print(), quality=30, strength=s, dtype="f4") for s in (1, strength)
    )
    np.testing.assert_allclose(part - decoded, strength * (full - decoded), atol=0.01)


def test_a_lossless_jpeg_with_a_stray_table_is_denoised_as_its_pixels(cli):
    pixels = quantised(noisy(np.clip(3 * scene((64, 64)) - 1, 0, 1), 0.02))
    table = b"\xff\xdb\x00\x43\x00" + bytes([30] * 64)
    data = bytes(imagecodecs.jpeg8_encode(pixels, lossless=True))
    Path("a.jpg").write_bytes(data[:2] + table + data[2:])
    cli("denoise", "a.jpg", "-o", "b.png")
    np.testing.assert_array_equal(load("b.png"), denoised(pixels))
    np.testing.assert_array_equal(mtdenoise.denoise(Image.open("a.jpg")), denoised(pixels))


def test_adobes_word_for_ycbcr_outranks_planes_named_r_g_and_b(cli):
    data = Path(save("usual.jpg", colours(), quality=30)).read_bytes()
    after_jfif = 4 + int.from_bytes(data[4:6])
    adobe = b"\xff\xee\x00\x0eAdobe\x00\x64\x00\x00\x00\x00\x01"
    renamed = data[after_jfif:].replace(
        b"\x01\x22\x00\x02\x11\x01\x03\x11\x01", b"R\x22\x00G\x11\x01B\x11\x01"
    )
    renamed = renamed.replace(b"\x03\x01\x00\x02\x11\x03\x11", b"\x03R\x00G\x11B\x11")
    Path("adobe.jpg").write_bytes(data[:2] + adobe + renamed)
    assert Image.open("adobe.jpg").layer[0][0] == ord("R")
    for name in ("usual", "adobe"):
        cli("denoise", f"{name}.jpg", "-o", f"{name}.png")
    np.testing.assert_array_equal(load("adobe.png"), load("usual.png"))


def test_dense_print_loses_its_ringing_though_most_of_its_waves_are_stored():
    image = Image.new("L", (128, 96), 255)
    words = "The quick brown fox jumps over\n" * 10
    ImageDraw.Draw(image).text((0, -2), words, 0, ImageFont.load_default(11), spacing=2)
    clean = np.asarray(image)
    assert gain(fresh(clean, quality=88), np.asarray(as_jpeg(clean, quality=88)), clean) > 2
