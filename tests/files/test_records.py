"""What a result says of how it was made, as other programs read it."""

import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from pictures import photo, save
from PIL import Image

import mtdenoise

GREY = photo()[..., 0]
RECORD = f"Denoised by mtdenoise {mtdenoise.__version__} (options: --strength 0.5; noise found: "
EVENT = "{http://ns.adobe.com/xap/1.0/sType/ResourceEvent#}"
EDITED = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
    b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b"<rdf:Description rdf:about='uuid:1' xmlns:m='http://ns.adobe.com/xap/1.0/mm/'"
    b" xmlns:e='http://ns.adobe.com/xap/1.0/sType/ResourceEvent#'><m:History><rdf:Seq>"
    b"<rdf:li e:parameters='cropped'/></rdf:Seq></m:History></rdf:Description>"
    b"</rdf:RDF></x:xmpmeta>"
)


def events(xmp):
    listed = ElementTree.fromstring(xmp).findall(".//{*}History/{*}Seq/{*}li")
    return " ".join(item.get(EVENT + "parameters") for item in listed)


def in_xmp(path):
    with Image.open(path) as image:
        return events(image.info["xmp"])


def in_ome(path):
    ome = pytest.importorskip("ome_types").from_tiff(path, validate=True)
    return " ".join(link.ref.value for link in ome.images[0].annotation_refs)


def in_mrc(path):
    with pytest.importorskip("mrcfile").open(path) as file:
        return " ".join(file.get_labels())


def in_nifti(path):
    return " ".join(
        each.text for each in pytest.importorskip("nibabel").load(path).header.extensions
    )


PLACES = {
    "png": lambda path: (
        Path(path).read_bytes().decode("latin-1") + Image.open(path).text["mtdenoise"]
    ),
    "jpg": in_xmp,
    "webp": in_xmp,
    "avif": in_xmp,
    "tif": in_xmp,
    "gif": lambda path: Image.open(path).info["comment"].decode(),
    "pgm": lambda path: Path(path).read_bytes()[:400].decode("latin-1"),
    "ome.tif": in_ome,
    "fits": lambda path: " ".join(
        pytest.importorskip("astropy.io.fits").getheader(path)["HISTORY"]
    ),
    "zarr": lambda path: pytest.importorskip("zarr").open(path).attrs["mtdenoise"],
    "nii.gz": in_nifti,
    "mrc": in_mrc,
    "exr": lambda path: pytest.importorskip("OpenEXR").File(path).header()["mtdenoise"],
}


def source(suffix):
    if suffix != "ome.tif":
        return save("a.png", GREY)
    tifffile.imwrite("a.ome.tif", GREY)
    return "a.ome.tif"


@pytest.mark.parametrize("suffix", PLACES)
def test_each_format_says_it_in_its_own_place(cli, suffix):
    first, second, stripped = (f"{name}.{suffix}" for name in "bcd")
    cli("denoise", source(suffix), "--strength", 0.5, "-o", first)
    assert RECORD + "white, 1" in PLACES[suffix](first)

    assert "denoised before" in cli("denoise", first, "-o", second).err
    assert RECORD in PLACES[suffix](second) and "(options: none;" in PLACES[suffix](second)

    cli("denoise", second, "--strip", "-o", stripped)
    assert "denoised before" not in cli("denoise", stripped, "-o", "e.tif").err


@pytest.mark.parametrize("suffix", ["jpg", "ome.tif", "fits", "nii.gz"])
def test_the_same_call_gives_the_same_bytes_whatever_the_names(cli, suffix):
    noise = [save(name, GREY[::-1]) for name in ("flat.png", "private/other.png")]
    results = [Path(f"{name}.{suffix}") for name in "bc"]
    for result, other in zip(results, noise, strict=True):
        cli("denoise", source(suffix), "--noise-from", other, "-o", result)
    assert results[0].read_bytes() == results[1].read_bytes()


def test_it_joins_an_editors_history(cli):
    cli("denoise", save("a.jpg", GREY, xmp=EDITED), "--strength", 0.5)
    assert in_xmp("a.denoised.jpg").startswith("cropped " + RECORD)


def test_an_earlier_record_moves_to_the_new_formats_place(cli):
    cli("denoise", save("a.png", GREY), "--strength", 0.5, "-o", "b.png")
    assert "not kept" not in cli("denoise", "b.png", "-o", "c.jpg").err
    cli("denoise", "c.jpg", "-o", "d.webp")
    assert in_xmp("d.webp").startswith(RECORD) and in_xmp("d.webp").count("Denoised by") == 3


def test_damaged_xmp_is_left_as_it_is(cli):
    cli("denoise", save("a.jpg", GREY, xmp=b"not XML"), "--strength", 0.5)
    info = Image.open("a.denoised.jpg").info
    assert info["xmp"] == b"not XML" and info["comment"].decode().startswith(RECORD)
    assert "no room for the record" in cli("denoise", "a.jpg", "-o", "b.webp").err


def test_a_streamed_imagej_stack_has_room_for_it(cli, monkeypatch):
    monkeypatch.setattr("mtdenoise.files.formats.tiff.writing.IMAGEJ_LIMIT", 0)
    stack = np.stack([GREY] * 5)
    tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    cli("denoise", "a.tif", "--strength", 0)
    assert (tifffile.imread("a.denoised.tif") == stack).all()
    assert "--strength 0" in in_xmp("a.denoised.tif")


def test_an_experiment_leaves_no_record(cli):
    cli("run", save("a.png", GREY))
    assert b"mtdenoise" not in Path("a.denoised.png").read_bytes()


def test_the_json_has_the_version_and_the_options(cli):
    words = "--sigma", "9levels", "--thorough", "--threads", 1, "--axes", "YX", "--json"
    found = cli("denoise", save("a.png", GREY), *words).json
    assert found["version"] == mtdenoise.__version__
    assert found["options"] == {"sigma": "9levels", "thorough": True, "axes": "YX"}


@pytest.mark.parametrize(
    ("marker", "content", "command"),
    [
        ("pipx_metadata.json", "{}", 'pipx inject home "pillow-heif'),
        ("pyvenv.cfg", "home = /\nuv = 0.9\n", "uv pip install --python"),
    ],
)
def test_a_missing_extra_gets_the_command_for_its_installer(
    cli, monkeypatch, marker, content, command
):
    Path("home").mkdir()
    Path("home", marker).write_bytes(content.encode())
    monkeypatch.setattr(sys, "prefix", "home")
    for module in ("pillow_heif", "pip"):
        monkeypatch.setitem(sys.modules, module, None)
    assert command in cli("denoise", save("a.png", GREY), "-o", "a.heic", code=1).err
