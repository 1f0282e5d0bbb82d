"""A result replaces only an empty file, the one that -o names, or our own earlier one."""

import os
import shutil
from pathlib import Path

import pytest
from pictures import load, photo, save
from PIL import Image

GREY = photo()[..., 0]
WITH_RECORD = [
    "png",
    "jpg",
    "tiff",
    "webp",
    "gif",
    "pgm",
    "avif",
    "heic",
    "zarr",
    "fits",
    "nii",
    "exr",
    "mrc",
]
RATED = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
    b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b'<rdf:Description xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmp:Rating="3"/>'
    b"</rdf:RDF></x:xmpmeta>"
)
VERSION_1 = Path(__file__).parents[1] / "released" / "records-0.5.0"
# These results are of the same input, VERSION_1 / "a.jpg".
VERSION_2 = VERSION_1.with_name("records-0.6.0")


def refused(cli, *words):
    """Returns the one line. Nothing may have changed."""

    def state():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    before = state()
    (line,) = cli(*words, code=1).err.splitlines()
    assert "--overwrite" in line and state() == before
    return line


def statuses(result):
    return [line["status"] for line in result.lines]


@pytest.mark.parametrize("format", WITH_RECORD)
def test_under_out_dir_only_the_same_source_replaces_or_skips(cli, format):
    first, second = save("x/a.png", GREY), save("y/a.png", GREY[::-1])
    words = "--out-dir", "out", "--format", format, "--json"
    cli("denoise", first, *words)
    cli("denoise", shutil.copytree("x", "moved"), *words, "--strength", 0.5)
    assert "another source" in refused(cli, "denoise", second, *words)
    assert "another source" in refused(cli, "denoise", second, *words, "--skip-existing")
    assert statuses(cli("denoise", first, *words, "--skip-existing")) == ["skipped"]
    assert statuses(cli("denoise", second, *words, "--skip-existing", "--overwrite")) == ["ok"]


def test_beside_the_input_a_changed_source_is_done_again(cli):
    cli("denoise", save("a.png", GREY))
    assert statuses(cli("denoise", save("a.png", GREY[:30]), "--skip-existing", "--json")) == ["ok"]
    assert len(load("a.denoised.png")) == 30


def test_a_file_of_the_users_is_kept_and_an_empty_one_is_not(cli):
    save("a.png", GREY)
    save("a.denoised.png", GREY)
    assert "no record" in refused(cli, "denoise", "a.png")
    refused(cli, "denoise", "a.png", "--skip-existing")
    os.truncate("a.denoised.png", 0)
    assert statuses(cli("denoise", "a.png", "--skip-existing", "--json")) == ["ok"]


def test_run_and_denoise_keep_each_others_results(cli):
    cli("denoise", save("a.png", GREY))
    assert "result of denoise" in refused(cli, "run", "a.png")
    cli("run", "a.png", "--overwrite")
    cli("run", "a.png")
    assert "result of run" in refused(cli, "denoise", "a.png", "--skip-existing")
    assert "a.denoised.csv is the log" in cli("denoise", "a.png", "--overwrite").err


@pytest.mark.parametrize("format", ["png", "jpg", "tiff", "webp", "avif", "heic"])
def test_a_result_that_was_rated_since_is_no_longer_ours(cli, format):
    words = "denoise", save("a.jpg", GREY, xmp=RATED), "--format", format, "--json"
    cli(*words)
    save("a.jpg", GREY, xmp=RATED.replace(b'"3"', b'"4"'))
    result = Path(cli(*words).json["output"])
    if format == "png":
        from mtdenoise.files.formats.png.chunks import assembled, split

        chunks = split(result.read_bytes())[0]
        result.write_bytes(assembled((k, v.replace(b'g="4"', b'g="5"')) for k, v in chunks))
    else:
        result.write_bytes(result.read_bytes().replace(b'Rating="4"', b'Rating="5"'))
    assert "XMP has been edited" in refused(cli, *words[:-1])
    assert statuses(cli(*words, "--skip-existing")) == ["skipped"]


def test_o_replaces_any_file_and_says_so_if_it_was_not_ours(cli):
    words = "denoise", save("a.png", GREY), "-o", save("b.png", GREY), "--json"
    assert cli(*words).json["warnings"] == ["replaced b.png, which has no record of mtdenoise's"]
    assert cli(*words).json["warnings"] == []


@pytest.mark.parametrize("options", ["--format npy", "--format bmp", "--strip"])
def test_a_result_that_holds_no_record_is_replaced_and_skipped_by_its_name(cli, options):
    words = "denoise", save("a.png", GREY), "--out-dir", "out", "--json", *options.split()
    assert [cli(*words, *more).json["status"] for more in ([], [], ["--skip-existing"])] == [
        *("ok", "ok", "skipped")
    ]


def test_so_is_one_whose_labels_are_full(cli):
    with pytest.importorskip("mrcfile").new("a.mrc", GREY.astype("f4")) as file:
        file.header.label[:], file.header.nlabl = b"in use", 10
    for _ in range(2):
        assert "no room" in cli("denoise", "a.mrc").err


def test_skip_existing_counts_the_results_of_other_options(cli):
    names = [save(f"{n}.png", GREY[n:]) for n in range(3)]
    cli("denoise", names[0])
    cli("denoise", *names[1:], "--strength", 0.5, "--jobs", 1)
    (line,) = cli("denoise", *names, "--skip-existing", "--quiet").err.splitlines()
    assert "2 skipped results were made with other options" in line


def test_a_large_input_is_known_by_samples_of_its_bytes(cli, monkeypatch):
    monkeypatch.setattr("mtdenoise.jobs.record.MAX_PIECES", 8)
    monkeypatch.setattr("mtdenoise.jobs.record.PIECE_BYTES", 64)
    cli("denoise", save("x/a.tif", GREY), "--out-dir", "out")
    cli("denoise", "x", "--out-dir", "out")
    refused(cli, "denoise", save("y/a.tif", GREY[:, ::-1]), "--out-dir", "out")


@pytest.mark.parametrize("result", sorted(VERSION_1.glob("result.*")), ids=lambda p: p.name)
def test_a_result_of_version_0_5_0_is_still_known(cli, result):
    shutil.copy(VERSION_1 / "a.jpg", ".")
    for folder in (".", "out"):
        Path(folder).mkdir(exist_ok=True)
        shutil.copy(result, f"{folder}/a.denoised{result.suffix}")
    again = cli("denoise", result, "-o", "b.tif").err
    assert "denoised before, by mtdenoise 0.5.0" in again
    assert b"options: --strength 0.5; noise found" in Path("b.tif").read_bytes()
    words = "denoise", "a.jpg", "--format", result.suffix
    assert "did not record" in refused(cli, *words, "--out-dir", "out")
    assert "1 skipped result" in cli(*words, "--out-dir", "out", "--skip-existing").err
    cli(*words)


@pytest.mark.parametrize("result", sorted(VERSION_2.glob("result.*")), ids=lambda p: p.name)
def test_a_result_of_version_0_6_0_is_known_with_its_source(cli, result):
    Path("out").mkdir()
    shutil.copy(result, f"out/a.denoised{result.suffix}")
    assert "denoised before, by mtdenoise 0.6.0" in cli("denoise", result, "-o", "b.tif").err
    words = "--format", result.suffix, "--out-dir", "out"
    assert "another source" in refused(cli, "denoise", save("a.jpg", GREY), *words)
    cli("denoise", VERSION_1 / "a.jpg", *words)


def test_a_rating_given_to_a_result_of_version_0_5_0_is_known(cli):
    shutil.copy(VERSION_1 / "a.jpg", ".")
    made = (VERSION_1 / "result.jpg").read_bytes()
    Path("a.denoised.jpg").write_bytes(made.replace(b'Rating="3"', b'Rating="5"'))
    assert "edited" in refused(cli, "denoise", "a.jpg")


@pytest.mark.parametrize("ending", [".xmp", ".jpg.xmp", "_01.jpg.xmp", ".XMP"])
def test_an_xmp_sidecar_follows_the_result_until_it_is_edited(cli, ending):
    Path(f"a{ending}").write_bytes(RATED)
    for _ in range(2):
        found = cli("denoise", save("a.jpg", GREY), "--out-dir", "out", "--json").json
    (copy,) = map(Path, found["written"][1:])
    assert copy.name.lower() == f"a.denoised{ending}".lower() and copy.read_bytes() == RATED
    copy.write_bytes(RATED.replace(b'"3"', b'"5"'))
    assert copy.name in refused(cli, "denoise", "a.jpg", "--out-dir", "out")


def test_a_world_file_stays_behind_if_the_picture_is_turned(cli):
    (exif := Image.Exif())[274] = 6
    Path("a.jgw").write_text("1 0 0 -1 0 0")
    assert "a.jgw" in cli("denoise", save("a.jpg", GREY, exif=exif), "--format", "png").err
    assert not list(Path().glob("a.denoised.*w"))


@pytest.mark.parametrize("format", ["png", "zarr"])
def test_every_file_is_on_the_disk_before_it_gets_its_name(cli, monkeypatch, format):
    synced, fsync = set(), os.fsync

    def noting(descriptor):
        if not any(Path().glob("a.denoised.*")):
            synced.add(os.fstat(descriptor).st_ino)
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", noting)
    Path("a.xmp").write_bytes(RATED)
    cli("denoise", save("a.png", GREY), "--format", format)
    written = [p for top in Path().glob("a.denoised.*") for p in (top, *top.rglob("*"))]
    assert len(written) > 1 and {p.stat().st_ino for p in written if p.is_file()} <= synced
