"""Each fault gets one line with the file and the cause, and leaves nothing behind."""

import errno
import io
import os
import struct
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from pictures import photo, save
from PIL import Image
from systems import not_under_wine

from mtdenoise.files.output import AtomicOutput


def refused(cli, path, word, *options):
    before = sorted(os.listdir())
    (line,) = cli("denoise", path, *options, code=1).err.splitlines()
    assert str(path) in line
    assert word in line
    assert sorted(os.listdir()) == before


def npy_bytes(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "word"),
    [
        (None, "no such file"),
        (b"", "empty"),
        (b"Just some text.", "not an image"),
        (npy_bytes(np.array([{}])), "pickled"),
        (npy_bytes(np.ones((4, 4), complex)), "complex"),
        (npy_bytes(np.ones((0, 4))), "no picture"),
        (npy_bytes(np.float64(1)), "no picture"),
        (b"P5 1 1 255\n\0P5 1 1 255\n\0", "more than one"),
        (b"II*\0\x10\0\0\0CR\2\0", "camera raw"),
    ],
)
def test_unusable_files(cli, content, word):
    if content is not None:
        Path("a.png").write_bytes(content)
    refused(cli, "a.png", word)


@pytest.mark.parametrize(
    "suffix", ["png", "jpg", "tif", "webp", "bmp", "ppm", "gif", "npy", "avif"]
)
@pytest.mark.parametrize("kept", [0.02, 0.5, 0.95])
def test_truncated_files(cli, suffix, kept):
    path = Path(f"a.{suffix}")
    data = npy_bytes(photo()) if suffix == "npy" else save(path, photo()).read_bytes()
    path.write_bytes(data[: int(kept * len(data))])
    refused(cli, path, "truncated")


def test_a_tiff_cut_between_pages_is_not_read_as_fewer(cli):
    with tifffile.TiffWriter("a.tif") as tiff:
        for _ in range(3):
            tiff.write(photo(), metadata=None)
    with tifffile.TiffFile("a.tif") as tiff:
        os.truncate("a.tif", tiff.pages[2].offset)
    refused(cli, "a.tif", "truncated")


@pytest.mark.parametrize(
    ("name", "options"), [("a.png", {}), ("a.tif", {"compression": "tiff_adobe_deflate"})]
)
def test_corrupt_pixels(cli, name, options):
    data = bytearray(save(Path(name), photo(), **options).read_bytes())
    data[900:940] = bytes(40)
    Path(name).write_bytes(data)
    refused(cli, name, "corrupt")


@pytest.mark.parametrize("name", ["a.tif", "a.NEF"])
def test_raw_files_are_not_read_as_their_thumbnail(cli, name):
    with tifffile.TiffWriter(name) as tiff:
        tiff.write(photo(8, 8), subfiletype=1, subifds=1)
        tiff.write(np.zeros((64, 64), np.uint16))
    refused(cli, name, "camera raw")


def test_a_huge_header_is_refused_before_decoding(cli):
    data = bytearray(save(Path("a.png"), photo()).read_bytes())
    data[16:24] = struct.pack(">II", 60_000, 60_000)
    data[29:33] = zlib.crc32(data[12:29]).to_bytes(4)
    Path("a.png").write_bytes(data)
    refused(cli, "a.png", "--max-pixels")
    tifffile.imwrite("a.tif", photo(), compression="zlib")
    with tifffile.TiffFile("a.tif", mode="r+") as tiff:
        for code in (256, 257, 278):
            tiff.pages[0].tags[code].overwrite(60_000)
    refused(cli, "a.tif", "--max-pixels")


def test_all_pages_count_and_none_is_dropped(cli):
    tifffile.imwrite("a.tif", np.zeros((5, 10, 10), np.uint8))
    refused(cli, "a.tif", "--max-pixels", "--max-pixels", 499)
    refused(cli, "a.tif", "5 images", "-o", "a.png")


def test_a_missing_extra_is_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    Path("a.heic").write_bytes(b"\0\0\0\x18ftypheic\0\0\0\0mif1heic")
    refused(cli, "a.heic", '-m pip install "pillow-heif')


@pytest.mark.parametrize(
    "link", [None, os.link, pytest.param(os.symlink, marks=not_under_wine("symlink does nothing"))]
)
def test_an_input_is_never_overwritten(cli, link):
    original = save(Path("a.png"), photo()).read_bytes()
    if link:
        link("a.png", "b.png")
    refused(cli, "a.png", "is an input", "-o", "b.png" if link else "./a.png")
    refused(cli, "a.png", "is an input", "--log", "a.png")
    assert Path("a.png").read_bytes() == original


def test_an_unwritable_output_is_found_before_the_solve(cli, monkeypatch):
    monkeypatch.setattr("mtdenoise.restore.execution.block.BlockRestorer.__call__", None)
    refused(
        cli, save("a.png", photo()), f"cannot write {Path('absent/b.png')}", "-o", "absent/b.png"
    )
    with AtomicOutput(Path("b.png")):
        refused(cli, "a.png", "another process", "-o", "b.png")


def test_a_full_disk_leaves_the_old_output(cli, monkeypatch):
    def fill(picture, path, saving):
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr("mtdenoise.files.formats.png.write", fill)
    Path("b.png").write_bytes(b"old")
    refused(cli, save("a.png", photo()), "No space left", "-o", "b.png", "--log", "b.csv")
    assert Path("b.png").read_bytes() == b"old"


def test_outputs_get_ordinary_permissions(cli):
    os.chmod(save("a.png", photo()), 0o400)
    cli("denoise", "a.png")
    Path("ordinary").touch()
    assert os.stat("a.denoised.png").st_mode == os.stat("ordinary").st_mode


def test_a_jpeg_too_short_for_its_size_is_refused_before_decoding(cli, monkeypatch):
    data = bytearray(Path(save("a.jpg", photo())).read_bytes())
    size_at = data.index(b"\xff\xc0") + 5
    data[size_at : size_at + 4] = 2 * (22_000).to_bytes(2)
    Path("a.jpg").write_bytes(data)
    monkeypatch.delattr("mtdenoise.files.formats.jpeg.decoded")
    assert "truncated JPEG" in cli("denoise", "a.jpg", code=1).err


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_a_jpeg_is_decoded_as_pillow_does_and_refused_if_it_breaks_off(cli, mode):
    Image.fromarray(photo()).convert(mode).save("whole.jpg")
    cli("denoise", "whole.jpg", "--strength", 0, "-o", "pixels.tif")
    np.testing.assert_array_equal(Image.open("pixels.tif"), Image.open("whole.jpg"))
    Path("cut.jpg").write_bytes(Path("whole.jpg").read_bytes()[:-100])
    assert "truncated" in cli("denoise", "cut.jpg", code=1).err


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_rows": 1}])
@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_a_jpeg_that_was_cut_and_closed_gets_a_warning(cli, mode, options):
    pixels = photo(128, 128)
    pixels[-32:] = 128
    Image.fromarray(pixels).convert(mode).save("whole.jpg", **options)
    assert "cut short" not in cli("denoise", "whole.jpg").err
    data = Path("whole.jpg").read_bytes()
    cuts = [
        len(data) // 2,
        *([data.index(b"\xff\xd3")] if "restart_marker_rows" in options else []),
    ]
    for cut in cuts:
        Path("a.jpg").write_bytes(data[:cut] + b"\xff\xd9")
        assert "warning: it was cut short" in cli("denoise", "a.jpg").err
