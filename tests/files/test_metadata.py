"""Metadata, transparency, and conversions between formats."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from pictures import load, noisy, photo, quantised, rms, save, scene, without_record
from PIL import Image, ImageCms, ImageOps, PngImagePlugin

ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/">a caption</x:xmpmeta>'
RICH = ["jpg", "png", "tif", "webp"]


def described(suffix, orientation=1):
    exif = Image.Exif()
    exif.update({274: orientation, 271: "A maker", 34665: {34855: 6400}, 34853: {1: "S"}})
    text = PngImagePlugin.PngInfo()
    text.add_itxt("XML:com.adobe.xmp", XMP.decode())
    text.add_text("Title", "A title")
    if suffix == "tif":
        exif[700] = XMP
    return save(
        f"a.{suffix}",
        photo(),
        exif=exif.tobytes(),
        icc_profile=ICC,
        xmp=XMP,
        dpi=(254, 254),
        pnginfo=text,
        lossless=True,
    )


def displayed(path):
    with Image.open(path) as image:
        return np.asarray(ImageOps.exif_transpose(image).convert("RGB"))


@pytest.mark.parametrize("source", RICH)
@pytest.mark.parametrize("target", RICH)
def test_metadata_travels(cli, source, target):
    cli("denoise", described(source), "-o", f"b.{target}")
    with Image.open(f"b.{target}") as image:
        exif = image.getexif()
        assert (exif[271], exif.get_ifd(34665)[34855], exif.get_ifd(34853)[1]) == (
            "A maker",
            6400,
            "S",
        )
        assert (image.info["icc_profile"], without_record(image.info["xmp"])) == (ICC, XMP)
        if "webp" not in (source, target):
            assert image.info["dpi"] == pytest.approx((254, 254))
        if source == target == "png":
            assert image.text["Title"] == "A title"


@pytest.mark.parametrize("suffix", RICH)
def test_strip_keeps_only_what_display_needs(cli, suffix):
    cli("denoise", described(suffix, 6), "--strip", "--strength", 0, "-o", f"b.{suffix}")
    assert not any(
        word in Path(f"b.{suffix}").read_bytes() for word in (b"maker", b"caption", b"A title")
    )
    assert Image.open(f"b.{suffix}").info["icc_profile"] == ICC
    assert rms(displayed(f"b.{suffix}"), displayed(f"a.{suffix}")) < 5


@pytest.mark.parametrize("orientation", range(2, 9))
@pytest.mark.parametrize(
    ("source", "target"),
    [
        ("jpg", "jpg"),
        ("jpg", "png"),
        ("jpg", "tif"),
        ("png", "bmp"),
        ("tif", "jpg"),
        ("avif", "avif"),
        ("avif", "png"),
    ],
)
def test_a_rotated_photograph_displays_the_same_way_up(cli, orientation, source, target):
    cli("denoise", described(source, orientation), "--strength", 0, "-o", f"b.{target}")
    assert rms(displayed(f"b.{target}"), displayed(f"a.{source}")) < 6


def test_alpha_is_untouched_and_hidden_colour_does_not_bleed(cli):
    alpha = np.tile(np.r_[np.zeros(20), np.linspace(1, 255, 36)], (40, 1)).astype(np.uint8)
    results = []
    for hidden in (0, 255):
        pixels = np.dstack([photo(), alpha])
        pixels[:, :20, :3] = hidden
        cli("denoise", save("a.png", pixels))
        results.append(load("a.denoised.png"))
        np.testing.assert_array_equal(results[-1][..., 3], alpha)
        np.testing.assert_array_equal(results[-1][:, :20], pixels[:, :20])
    np.testing.assert_array_equal(results[0][:, 20:], results[1][:, 20:])
    assert rms(results[0][:, 20:], pixels[:, 20:]) > 3


@pytest.mark.parametrize("command", ["denoise", "run"])
def test_no_data_stays_and_none_is_made(cli, command):
    clean = 40 * scene((64, 64))
    pixels = np.rint(noisy(clean, 3)).astype(np.int16)
    pixels[pixels == 10], pixels[:20, :20] = 9, 10
    geo = [(42113, "s", 0, "10", True), (33550, "d", 3, (30.0, 30.0, 0.0), True)]
    tifffile.imwrite("a.tif", pixels, extratags=geo)
    cli(
        command,
        "a.tif",
        *(["--sigma", 1e-5, "--lambda2", 3e-5, "--tol", 1e-6] if command == "run" else []),
    )
    with tifffile.TiffFile("a.denoised.tif") as tiff:
        result = tiff.asarray()
        assert (tiff.pages[0].nodata, tiff.pages[0].tags[33550].value) == (10, (30, 30, 0))
    np.testing.assert_array_equal(result == 10, pixels == 10)
    assert rms(result[20:], clean[20:]) < 2


def test_a_palette_becomes_rgb_with_its_transparency(cli):
    Image.fromarray(photo()).quantize(64).save("a.png", transparency=3)
    cli("denoise", "a.png", "--strength", 0)
    np.testing.assert_array_equal(load("a.denoised.png"), Image.open("a.png").convert("RGBA"))


def test_white_is_zero_displays_the_same_in_png(cli):
    tifffile.imwrite("a.tif", photo()[..., 0], photometric="miniswhite")
    cli("denoise", "a.tif", "--strength", 0, "-o", "a.png")
    np.testing.assert_array_equal(load("a.png"), 255 - photo()[..., 0])


@pytest.mark.parametrize(
    ("pixels", "target", "word"),
    [
        (quantised(scene((16, 16)), np.uint16), "bmp", "16-bit"),
        ((scene((16, 16)) * 65535 - 32768).astype(np.int16), "png", "signed"),
        (scene((16, 16)).astype(np.float32), "png", "floats"),
    ],
)
def test_a_loss_of_depth_is_scaled_and_warned_of(cli, pixels, target, word):
    tifffile.imwrite("a.tif", pixels)
    assert word in cli("denoise", "a.tif", "--strength", 0, "-o", f"a.{target}", "--quiet").err
    result = imagecodecs.imread(f"a.{target}")
    assert rms(result / np.iinfo(result.dtype).max, scene((16, 16))) < 2e-3


def test_alpha_is_laid_over_white_for_jpeg(cli):
    save("a.png", np.full((16, 16, 4), (255, 0, 0, 51), np.uint8))
    assert "alpha" in cli("denoise", "a.png", "--format", "jpg").err
    assert rms(load("a.denoised.jpg"), (255, 204, 204)) < 2


def test_cmyk_becomes_rgb_for_png(cli):
    Image.fromarray(photo()).convert("CMYK").save("a.tif")
    assert "CMYK" in cli("denoise", "a.tif", "--strength", 0, "-o", "a.png").err
    np.testing.assert_array_equal(load("a.png"), photo())


@pytest.mark.parametrize("shape", [(9, 7, 1), (5, 9, 7, 1), (1, 1)])
def test_lone_axes_are_not_taken_for_pages(cli, shape):
    pixels = quantised(scene(shape))
    np.save("a.npy", pixels)
    cli("denoise", "a.npy", "--strength", 0, "-o", "a.tif", "--compare", "sheet.png")
    np.testing.assert_array_equal(tifffile.imread("a.tif").squeeze(), pixels.squeeze())
    with tifffile.TiffFile("a.tif") as tiff:
        assert len(tiff.pages) == (5 if len(shape) == 4 else 1)
