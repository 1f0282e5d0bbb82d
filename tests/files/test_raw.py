"""Camera raw files. LibRaw and tifffile read the results, and owe nothing to our writer."""

import io
import os
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from imagecodecs import png_decode
from pictures import DATA, counted, exposed, load, needs_data, photo, rms, save, sensed
from PIL import Image, ImageCms

from mtdenoise.core.transforms.mosaic import BAYER, X_TRANS
from mtdenoise.files.formats.raw import libraw
from mtdenoise.files.metadata.ifd import Dialect, Entry

rawpy = pytest.importorskip("rawpy")

BLACK, WHITE = 256, 4095
LIGHT = exposed(120, 144)
MATRIX = [n for v in (16, -8, -2, -10, 19, 0, 0, -1, 7) for n in (v, 10)]
COLOUR = {50721: ("2i", 9, MATRIX), 50728: ("2I", 3, (1, 2, 1, 1, 2, 3)), 50778: ("H", 1, 21)}
CAMERA = {271: ("s", 0, "Example"), 272: ("s", 0, "Sensor"), 50706: ("B", 4, (1, 4, 0, 0))}
LEVELS = {50714: ("H", 1, BLACK), 50717: ("H", 1, WHITE)}


def stored(light):
    return np.rint(BLACK + light * (WHITE - BLACK)).clip(0, WHITE).astype(np.uint16)


def write(path, samples, filters=BAYER, tags=(), **options):
    """A DNG. A tag that is None is left out."""
    side, found = round(len(filters) ** 0.5), CAMERA | COLOUR | LEVELS
    if filters:
        found[33421] = ("H", 2, (side, side))
        found[33422] = ("B", len(filters), ["RGBC".index(letter) for letter in filters])
    extra = [(code, *value) for code, value in (found | dict(tags)).items() if value]
    options |= {"planarconfig": "contig"} if samples.ndim == 3 else {}
    kind = "cfa" if filters else "minisblack"
    tifffile.imwrite(path, samples, photometric=kind, extratags=extra, metadata=None, **options)
    if not filters:
        with tifffile.TiffFile(path, mode="r+") as tiff:
            tiff.pages.first.tags[262].overwrite(34892)
    return path


def shot(path="a.dng", filters=BAYER, light=LIGHT, **options):
    return write(path, stored(counted(sensed(light, filters))), filters, **options)


def developed(path, **options):
    with rawpy.imread(str(path)) as raw:
        fixed = {"use_camera_wb": True, "no_auto_bright": True, "adjust_maximum_thr": 0}
        return raw.postprocess(gamma=(2.4, 12.92), **fixed, **options).astype(float)


def light_in(path):
    with rawpy.imread(str(path)) as raw:
        black = raw.black_level_per_channel[0]
        return (raw.raw_image_visible.astype(float) - black) / (raw.white_level - black)


def tags_in(path):
    with tifffile.TiffFile(path) as tiff:
        pages = [tiff.pages.first, *(tiff.pages.first.pages or ())]
        return {tag.code: tag.value for page in pages for tag in page.tags}


NOTE = b"Nikon\0\2\x10\0\0MM\0*\0\0\0\x08\0\0"


def write_nef(path, samples, model=b"NIKON D700", note=NOTE, exposures=1):
    """Uncompressed, in the layout of Nikon's files."""
    height, width = samples.shape
    dialect, pixels = Dialect(">"), samples.astype(">u2").tobytes()
    sizes = [(254, 4, 0), (256, 4, width), (257, 4, height), (258, 3, 14), (259, 3, 1)]
    sizes += [(262, 3, 32803), (273, 4, 2048), (277, 3, 1), (278, 4, height), (279, 4, len(pixels))]
    below = [Entry.of(*each) for each in [*sizes, (33421, 3, 2, 2), (33422, 1, 0, 1, 1, 2)]]
    exif = (Entry.of(34855, 3, 6400), Entry(37500, 7, note), Entry(42036, 2, b"A 50 mm\0"))
    first = (
        Entry(271, 2, b"NIKON CORPORATION\0"),
        Entry(272, 2, model + b"\0"),
        Entry.of(274, 3, 6),
        Entry(315, 2, b"Photographer\0"),
        Entry.of(330, 4, *(1024, 1536)[:exposures]),
        Entry.of(50728, 5, *COLOUR[50728][2]),
        Entry(34665, 4, children=exif),
        Entry(34853, 4, children=(Entry(1, 2, b"N\0"),)),
    )
    head = (b"MM\0*\0\0\0\x08" + dialect.pack(first, 8)).ljust(1024, b"\0")
    directories = b"".join(dialect.pack(tuple(below), at).ljust(512, b"\0") for at in (1024, 1536))
    Path(path).write_bytes(head + directories + pixels)
    return path


def nef(path="a.NEF", light=LIGHT, top=16383, **options):
    return write_nef(path, np.rint(16383 * counted(sensed(light, BAYER))).clip(0, top), **options)


def refused(cli, path, words, *options):
    before = sorted(os.listdir())
    (line,) = cli("denoise", path, *options, code=1).err.splitlines()
    assert str(path) in line and words in line
    assert sorted(os.listdir()) == before


@pytest.mark.parametrize("filters", [BAYER, "GBRG", X_TRANS], ids=lambda f: f[:4])
def test_a_dng_becomes_a_cleaner_mosaic(cli, filters):
    found = cli("denoise", shot(filters=filters), "--json").json
    assert (found["output"], found["pattern"], found["warnings"]) == (
        "a.denoised.dng",
        "mosaic",
        [],
    )
    assert found["error_bound"] <= found["tol"]
    clean = sensed(LIGHT, filters)
    assert rms(light_in("a.denoised.dng"), clean) < 0.6 * rms(light_in("a.dng"), clean)
    assert light_in("a.denoised.dng").mean() == pytest.approx(light_in("a.dng").mean(), rel=0.005)
    assert tags_in("a.denoised.dng")[259] == tifffile.COMPRESSION.JPEG


def test_the_preview_shows_the_picture(cli):
    cli("denoise", shot())
    preview, picture = (
        tifffile.imread("a.denoised.dng"),
        developed("a.denoised.dng", half_size=True),
    )
    assert rms(preview.astype(float), picture) < 10


BY_SITE = {50713: ("H", 2, (2, 2)), 50714: ("H", 4, (250, 256, 260, 270))}
KINDS = {
    "plain": {},
    "big-endian": {"byteorder": ">"},
    "packed": {"bitspersample": 12},
    "odd active area": {"tags": {50829: ("H", 4, (3, 5, 117, 141))} | BY_SITE},
    "one tile": {"light": LIGHT[:64, :64]},
    "turned": {"tags": {274: ("H", 1, 6)}},
    "linearised": {"tags": {50712: ("H", 4096, [n * n // 4095 for n in range(4096)])}},
}


@pytest.mark.parametrize("kind", KINDS)
def test_with_no_strength_it_develops_as_it_did(cli, kind):
    cli("denoise", shot(**KINDS[kind]), "--strength", 0)
    assert np.abs(developed("a.denoised.dng") - developed("a.dng")).max() <= 1


def test_a_result_can_be_read_again_without_loss(cli):
    cli("denoise", shot(), "-o", "b.dng")
    assert "denoised before" in cli("denoise", "b.dng", "--strength", 0, "-o", "c.dng").err
    assert (light_in("b.dng") == light_in("c.dng")).all()


def test_the_pattern_counts_from_the_active_area(cli):
    margins, clean = [(3, 0), (5, 0)], sensed(LIGHT, BAYER)
    write(
        "a.dng", np.pad(stored(counted(clean)), margins), tags={50829: ("H", 4, (3, 5, 123, 149))}
    )
    cli("denoise", "a.dng", shot("b.dng"), "--jobs", 1)
    with rawpy.imread("a.denoised.dng") as a, rawpy.imread("b.denoised.dng") as b:
        assert (a.raw_image == np.pad(b.raw_image, margins)).all()


def test_a_black_level_by_row_is_not_taken_for_noise(cli):
    by_row = np.random.default_rng(1).integers(-40, 40, len(LIGHT))
    samples = stored(counted(sensed(LIGHT, BAYER))) + by_row[:, None]
    tags = {50716: ("2i", len(by_row), [n for v in by_row.tolist() for n in (v, 1)])}
    cli("denoise", write("a.dng", samples.astype(np.uint16), tags=tags), shot("b.dng"), "--jobs", 1)
    pairs = np.reshape(tags_in("a.denoised.dng")[50716], (-1, 2))
    with rawpy.imread("a.denoised.dng") as a, rawpy.imread("b.denoised.dng") as b:
        assert rms(a.raw_image - pairs[:, :1] / pairs[:, 1:], b.raw_image) < 16 * 2


def test_clipped_highlights_stay_clipped_and_noise_goes_under_black(cli):
    cli("denoise", shot(light=3 * LIGHT))
    before, after = light_in("a.dng"), light_in("a.denoised.dng")
    assert (before >= 1).mean() > 0.02 and (after[before >= 1] == 1).all()
    cli("denoise", shot(light=LIGHT * (np.arange(144) > 70)[:, None]))
    assert abs(light_in("a.denoised.dng")[:, :60].mean()) < 2e-4


@pytest.mark.parametrize("colours", [1, 3])
def test_linear_and_monochrome(cli, colours):
    clean = LIGHT if colours == 3 else LIGHT[..., 1]
    plain = dict.fromkeys(COLOUR) if colours == 1 else {}
    levels = {50714: ("H", colours, [BLACK] * colours), 50717: ("H", colours, [WHITE] * colours)}
    write("clean.dng", stored(clean), "", plain | levels)
    cli("denoise", write("a.dng", stored(counted(clean)), "", plain | levels))
    truth = developed("clean.dng")
    assert rms(developed("a.denoised.dng"), truth) < 0.65 * rms(developed("a.dng"), truth)
    cli("denoise", "a.denoised.dng", "--strength", 0, "-o", "a.png")
    assert (
        rms(
            np.atleast_3d(png_decode(Path("a.png").read_bytes())) / 257, developed("a.denoised.dng")
        )
        < 1
    )


def test_floats_stay_floats(cli):
    clean, levels = sensed(LIGHT, BAYER), dict.fromkeys(LEVELS)
    b = counted(clean).astype(np.float32)
    cli(
        "denoise", write("a.dng", b, tags=levels, compression="zlib", predictor=True, tile=(32, 32))
    )
    with tifffile.TiffFile("a.denoised.dng") as tiff:
        u = tiff.pages.first.pages[0].asarray()
    assert u.dtype == np.float32 and rms(u, clean) < 0.6 * rms(b, clean)
    assert developed("a.denoised.dng").shape == LIGHT.shape


def test_a_dngs_own_tags_are_kept_unless_they_describe_the_old_samples(cli):
    kept = {50719: ("H", 2, (4, 6)), 50730: ("2i", 1, (1, 2)), 51009: (7, 4, bytes(4))}
    kept |= {50936: ("s", 0, "Profile"), 315: ("s", 0, "Photographer"), 50735: ("s", 0, "123")}
    kept[50828] = (7, 5, b"whole")
    gone = {51041: ("d", 2, (0.1, 0.2)), 51111: ("B", 16, bytes(16)), 61234: ("I", 1, 4096)}
    assert "unknown binary tag 61234" in cli("denoise", shot(tags=kept | gone)).err
    before, after = tags_in("a.dng"), tags_in("a.denoised.dng")
    assert all(after[code] == before[code] for code in kept | COLOUR | CAMERA)
    assert not gone.keys() & after.keys()
    cli("denoise", "a.dng", "--strip", "-o", "b.dng")
    assert kept.keys() - tags_in("b.dng").keys() == {315, 50735, 50828}
    assert (developed("b.dng") == developed("a.denoised.dng")).all()


def test_a_makers_file_keeps_its_colours_and_its_exif(cli):
    found = cli("denoise", nef(), "--strength", 0, "--json").json
    assert (found["output"], found["format"], found["warnings"]) == ("a.denoised.dng", "raw", [])
    assert np.abs(developed("a.denoised.dng") - developed("a.NEF")).max() <= 1
    tags = tags_in("a.denoised.dng")
    assert (tags[50708], tags[274], tags[34853]) == ("Nikon D700", 6, {"GPSLatitudeRef": "N"})
    assert tags[34665]["ISOSpeedRatings"] == 6400 and tags[34665]["MakerNote"].startswith(b"Nikon")
    cli("denoise", "a.NEF", "--strip", "-o", "b.dng")
    assert not {315, 34665, 34853} & tags_in("b.dng").keys()


def test_a_maker_note_that_cannot_move_is_stored_with_its_old_place(cli):
    note = b"\0\0" + b"offsets count from the file"
    cli("denoise", nef(note=note))
    place = struct.pack(">I", Path("a.NEF").read_bytes().index(note))
    assert bytes(tags_in("a.denoised.dng")[50740]).startswith(b"Adobe\0MakN")
    assert b"MM" + place + note in bytes(tags_in("a.denoised.dng")[50740])


def test_the_exif_of_a_cr3_is_found_in_its_boxes():
    from mtdenoise.files.formats.raw.exif import find_exif_block
    from mtdenoise.files.metadata.ifd import to_exif

    def box(name, *entries):
        return struct.pack(">I", 8 + len(to_exif(entries))) + name + to_exif(entries)

    model, iso, lens = Entry(272, 2, b"Canon EOS R\0"), Entry.of(34855, 3, 800), Entry.of(1, 3, 7)
    data = b"\0\0\0\x18ftypcrx " + box(b"CMT1", model) + box(b"CMT2", iso) + box(b"CMT3", lens)
    block, (first, exif) = find_exif_block(data)
    assert (first, exif.children[0]) == (model, iso) and block[8:] == exif.children[1].data


def test_frames_develop_alike_whether_or_not_they_clip_and_highlights_stay_white(cli):
    light = LIGHT / 2
    nef("plain.NEF", light, top=13000)
    light[:40] = 3
    cli("denoise", nef("clipped.NEF", light, top=13000), "plain.NEF", "--jobs", 1)
    plain, clipped = (developed(f"{n}.denoised.dng", user_flip=0) for n in ("plain", "clipped"))
    assert clipped[60:].mean() == pytest.approx(plain[60:].mean(), rel=0.005)
    assert clipped[:34].min() >= 254


@pytest.mark.parametrize(
    ("make", "model", "name"),
    [
        ("NIKON CORPORATION", "NIKON D700", "Nikon D700"),
        ("Canon", "Canon EOS 6D", "Canon EOS 6D"),
        ("SONY", "ILCE-7M3", "Sony ILCE-7M3"),
        ("OLYMPUS IMAGING CORP.", "E-M5", "Olympus E-M5"),
        ("RICOH IMAGING COMPANY, LTD.", "PENTAX K-1", "Pentax K-1"),
        ("Panasonic", "DMC-GH4", "Panasonic DMC-GH4"),
    ],
)
def test_a_camera_has_the_name_that_editors_know(make, model, name):
    from mtdenoise.files.formats.raw.makers import unique_name

    assert unique_name(make, model) == name


def test_unknown_colours_and_several_exposures_are_refused(cli):
    refused(cli, nef(model=b"NIKON Q9"), "no colour matrix")
    refused(cli, nef(exposures=2), "several exposures")
    for _ in range(2):
        shot(append=True)
    refused(cli, "a.dng", "several exposures")


def opcodes(*listed):
    data = b"".join(struct.pack(">4I", n, 0x01030000, 0, len(body)) + body for n, body in listed)
    return 7, len(data) + 4, struct.pack(">I", len(listed)) + data


def over_all(number, count, kind, *values, planes=1):
    area = struct.pack(">9I", 0, 0, *LIGHT.shape[:2], 0, planes, 1, 1, count)
    return number, area + struct.pack(f">{len(values)}{kind}", *values)


BY_ROW = np.random.default_rng(3).uniform(0.8, 1.2, len(LIGHT))
MAPPINGS = {
    "polynomial": (np.sqrt, over_all(8, 2, "d", 0, 0, 1, planes=3)),
    "table": (np.sqrt, over_all(7, 2**16, "H", *np.arange(2**16) ** 2 // 2**16, planes=3)),
    "offsets": (
        lambda light: light + BY_ROW[:, None, None] / 20,
        over_all(10, len(LIGHT), "f", *-BY_ROW / 20, planes=3),
    ),
    "gains": (
        lambda light: light / BY_ROW[:, None, None],
        over_all(12, len(LIGHT), "f", *BY_ROW, planes=3),
    ),
}


@pytest.mark.parametrize("kind", MAPPINGS)
def test_a_mapping_of_the_values_is_applied_and_dropped(cli, kind):
    distort, opcode = MAPPINGS[kind]
    vignette = (3, struct.pack(">7d", 0.1, 0, 0, 0, 0, 0.5, 0.5))
    write("a.dng", stored(distort(0.7 * LIGHT)), "", {51009: opcodes(opcode, vignette)})
    cli("denoise", "a.dng", "--strength", 0)
    assert rms(light_in("a.denoised.dng")[..., :3], 0.7 * LIGHT) < 3e-4
    found = tags_in("a.denoised.dng")
    assert bytes(found[51009]) == opcodes(vignette)[2] and len(found[50717]) == 3
    write("a.dng", stored(LIGHT), "", {51009: opcodes(vignette, opcode)})
    refused(cli, "a.dng", "follows another correction")


@pytest.mark.parametrize("by_value", [True, False])
def test_pixels_that_are_marked_as_bad_are_mended(cli, by_value):
    clean = sensed(LIGHT, BAYER)
    samples, places = stored(counted(clean)), [(10, 11), (50, 80), (51, 3)]
    samples[*np.transpose(places)] = 0 if by_value else WHITE
    listed = (5, struct.pack(">9I", 0, 3, 0, *np.ravel(places)))
    cli(
        "denoise",
        write("a.dng", samples, tags={51008: opcodes((4, bytes(8)) if by_value else listed)}),
    )
    error = (light_in("a.denoised.dng") - clean)[*np.transpose(places)]
    assert np.abs(error).max() < 0.08 and (51008 in tags_in("a.denoised.dng")) != by_value


def test_the_pattern_names_colours_whatever_the_order_of_the_planes(cli):
    order = [1, 2, 0]
    colour = {
        50710: ("B", 3, order),
        50721: ("2i", 9, np.reshape(MATRIX, (3, 6))[order].ravel().tolist()),
        50728: ("2I", 3, np.reshape(COLOUR[50728][2], (3, 2))[order].ravel().tolist()),
    }
    cli("denoise", shot(tags=colour), shot("b.dng"), "--jobs", 1)
    for read in (tifffile.imread, lambda path: tifffile.TiffFile(path).pages[0].pages[0].asarray()):
        assert rms(read("a.denoised.dng"), read("b.denoised.dng")) < 0.5


def test_tables_and_masks_that_lie_elsewhere_in_the_file_are_carried(cli):
    table, mask = b"a look-up table", (LIGHT[..., 0] > 0.1).astype("u1")
    shot(tags={52540: ("B", 16, bytes(16)), 52541: ("I", 1, 0), 52542: ("I", 1, len(table))})
    tifffile.imwrite("a.dng", mask, append=True, compression="zlib", subfiletype=1, metadata=None)
    with open("a.dng", "ab") as file:
        at = file.tell()
        file.write(table)
    with tifffile.TiffFile("a.dng", mode="r+") as tiff:
        tiff.pages[0].tags[52541].overwrite(at)
        tiff.pages[1].tags[254].overwrite(0x10004)
    assert cli("denoise", "a.dng", "--json").json["warnings"] == []
    assert Path("a.denoised.dng").read_bytes()[tags_in("a.denoised.dng")[52541] :].startswith(table)
    with tifffile.TiffFile("a.denoised.dng") as tiff:
        np.testing.assert_array_equal(tiff.pages.first.pages[1].asarray(), mask)


def test_a_results_suffix_follows_the_content_and_a_videos_thumbnail_is_passed_over(cli):
    for name in ("in/a.nef", "in/b.dng", "in/clip.THM"):
        save(name, photo(), format="JPEG")
    cli("denoise", "in", "--out-dir", "out", "--jobs", 1)
    assert sorted(os.listdir("out")) == ["a.denoised.jpg", "b.denoised.jpg"]


SIDECAR = """<x:xmpmeta xmlns:x="adobe:ns:meta/">
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
<rdf:Description xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmlns:darktable="http://darktable.sf.net/"
 xmp:Rating="4" darktable:history_end="2"><darktable:history><rdf:Seq>
<rdf:li darktable:num="0" darktable:operation="rawprepare"/>
<rdf:li darktable:num="1" darktable:operation="exposure"/>
</rdf:Seq></darktable:history></rdf:Description></rdf:RDF></x:xmpmeta>"""


def test_darktables_edits_follow_without_the_old_sensor_levels(cli):
    Path("a.NEF.xmp").write_text(SIDECAR)
    for format in ("dng", "dng", "jpg"):
        cli("denoise", nef(), "--format", format)
    raw, picture = (Path(f"a.denoised.{end}.xmp").read_text() for end in ("dng", "jpg"))
    assert "exposure" in raw and "rawprepare" not in raw
    assert 'Rating="4"' in picture and "exposure" not in picture


def test_chroma_is_said_to_have_no_effect_on_a_mosaic(cli):
    cli("denoise", shot(), "-o", "b.dng")
    assert "--chroma has no effect" in cli("denoise", "a.dng", "--chroma", 5).err
    assert (light_in("a.denoised.dng") == light_in("b.dng")).all()


@pytest.mark.parametrize(("format", "options"), [("jpg", []), ("webp", ["--quality", 100])])
def test_another_format_is_developed_upright(cli, format, options):
    cli("denoise", nef(), "--format", format, "--strength", 0, *options)
    assert rms(load(f"a.denoised.{format}").astype(float), developed("a.NEF")) < 8
    exif = Image.open(f"a.denoised.{format}").getexif()
    assert (exif[272], exif.get(274, 1)) == ("NIKON D700", 1)


def test_a_tiff_has_16_bits_and_a_sheet_has_colours(cli):
    cli("denoise", shot(), "-o", "a.tif", "--compare", "sheet.png")
    cli("denoise", "a.dng", "-o", "b.tif", "--dtype", "float32")
    assert [tifffile.imread(name).dtype for name in ("a.tif", "b.tif")] == [np.uint16, np.float32]
    profile = tags_in("a.tif")[34675]
    assert "sRGB" in ImageCms.getProfileDescription(io.BytesIO(profile))
    # The ICC header's creation year. Pillow 11 cannot read a date in January.
    assert 0 < int.from_bytes(profile[24:26]) < 2020
    assert np.ptp(load("sheet.png")[40:300, 20:400].astype(int), axis=-1).mean() > 15


def test_a_raw_file_and_its_jpeg_do_not_clash(cli):
    save("in/a.jpg", photo())
    lines = cli("denoise", Path(nef("in/a.NEF")).parent, "--format", "jpg", "--json").lines
    assert {Path(line["output"]).name for line in lines} == {"a.denoised.jpg", "a.NEF.denoised.jpg"}


def test_strength_luma_and_thorough(cli):
    repeating = np.tile(LIGHT[:13, :15], (10, 10, 1))
    shot(light=repeating)
    clean = sensed(repeating, BAYER)

    def left(*options):
        assert cli("denoise", "a.dng", "--json", *options).json["warnings"] == []
        return light_in("a.denoised.dng") - clean

    noise, plain = light_in("a.dng") - clean, left()
    assert left("--thorough").std() < plain.std() < left("--strength", 0.5).std() < noise.std()
    shot(light=np.full_like(repeating, 0.2))
    clean = 0.2
    noise, plain = light_in("a.dng") - clean, left()
    grain, colour = left("--luma", 0), lambda e: (e[::2, ::2] - e[1::2, 1::2]).std()
    assert grain.std() > 1.3 * plain.std() and colour(grain) < 0.75 * colour(noise)


@pytest.mark.parametrize("filters", [BAYER, X_TRANS], ids=lambda f: f[:4])
def test_hot_pixels_and_stripes(cli, filters):
    clean = sensed(exposed(40, 48).repeat(6, 0).repeat(6, 1) / 8 + 0.1, filters)
    rng = np.random.default_rng(2)
    hot, b = rng.random(clean.shape) < 0.001, counted(clean, 0.0005)
    cli("denoise", write("a.dng", stored(np.where(hot, 1, b)), filters), "--hot-pixels")
    assert light_in("a.denoised.dng")[hot].max() < 0.3
    write("a.dng", stored(b + rng.normal(0, 0.02, (len(b), 1))), filters)
    cli("denoise", "a.dng", "--stripes", "rows")
    assert (light_in("a.denoised.dng") - clean).mean(axis=1).std() < 0.012


def test_total_variation_alone_is_proven(cli):
    found = cli("denoise", shot(), "--model", "tv", "--json").json
    clean = sensed(LIGHT, BAYER)
    assert found["converged"] and rms(light_in(found["output"]), clean) < rms(
        light_in("a.dng"), clean
    )


@pytest.mark.parametrize("side", [7, 33])
def test_too_little_x_trans_to_measure_is_left_alone(cli, side):
    found = cli("denoise", shot(filters=X_TRANS, light=LIGHT[:side, :side]), "--json").json
    assert (found["noise"], found["removed"]) == ("none", 0)


def test_a_dng_is_known_by_its_content(cli):
    cli("denoise", shot("a.tif"), "-o", "b.dng")
    assert light_in("b.dng").shape == LIGHT.shape[:2]


OPCODE = struct.pack(">6I", 1, 7, 0x01030000, 0, 4, 0)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"filters": "RGCB"}, "four colours"),
        ({"filters": "RRGGRRGGGGBBGGBB"}, "neither Bayer's nor X-Trans"),
        ({"tags": {50974: ("H", 2, (2, 2))}}, "sub-tiles"),
        ({"tags": {50707: ("B", 4, (1, 8, 0, 0))}}, "newer"),
        ({"tags": {50711: ("H", 1, 2)}}, "Super CCD"),
        ({"tags": {51008: (7, len(OPCODE), OPCODE)}}, "corrections"),
    ],
)
def test_a_sensor_that_cannot_be_written_is_refused_by_name(cli, options, words):
    refused(cli, write("a.dng", stored(LIGHT[..., 1]), **options), words)


def test_what_raw_files_cannot_do_is_refused(cli):
    Path("a.x3f").write_bytes(b"FOVb" + bytes(99))
    refused(cli, "a.x3f", "Foveon")
    refused(cli, save("a.png", photo()), "only from camera raw", "--format", "dng")
    refused(cli, shot(), "--dtype", "--dtype", "float32")
    refused(cli, nef(), "--max-pixels", "--max-pixels", 1000)
    assert "only denoise" in cli("run", "a.dng", code=1).err
    assert "passed over 3 camera raw" in cli("run", ".", "--out-dir", "out", "-q").err
    assert "use .dng" in cli("denoise", "a.dng", "-o", "b.nef", code=2).err


@pytest.mark.parametrize("kept", [0.01, 0.5, 0.97])
@pytest.mark.parametrize("make", [shot, nef])
def test_truncated_files(cli, make, kept):
    path = make()
    os.truncate(path, int(kept * os.path.getsize(path)))
    (line,) = cli("denoise", path, code=1).err.splitlines()
    assert "truncated" in line or "damaged" in line


def test_a_tile_that_libraw_would_skip_is_noticed(cli):
    cli("denoise", shot(), "-o", "b.dng")
    data, at = bytearray(Path("b.dng").read_bytes()), tags_in("b.dng")[324][-1]
    data[at : at + 4] = bytes(4)
    Path("b.dng").write_bytes(data)
    refused(cli, "b.dng", "corrupt")


@pytest.mark.parametrize(
    ("fault", "seconds", "cause"),
    [("os.abort()", 600, "crashed"), ("time.sleep(600)", 0.2, "does not finish")],
)
def test_a_crash_or_hang_of_libraw_does_not_end_a_batch(cli, monkeypatch, fault, seconds, cause):
    command = [sys.executable, "-c", f"import os, time; {fault}"]
    monkeypatch.setattr(libraw, "Popen", lambda _, **options: subprocess.Popen(command, **options))
    monkeypatch.setattr(libraw, "TIMEOUT_SECONDS", seconds)
    first, second = cli("denoise", nef(), shot("b.dng"), "--jobs", 1, "--json", code=1).lines
    assert cause in first["error"] and second["status"] == "ok"


def test_without_the_extra_a_folders_raw_files_are_passed_over(cli, monkeypatch):
    save("in/a.png", photo())
    nef("in/b.NEF")
    monkeypatch.setitem(sys.modules, "rawpy", None)
    assert "passed over 1 camera raw" in cli("denoise", "in").err
    refused(cli, Path("in/b.NEF"), "the raw extra")


@needs_data
@pytest.mark.parametrize("name", ["RAW_CANON_G2.CRW", "colorchart.dng"])
def test_real_files_keep_their_size_and_their_colours(cli, name):
    cli("denoise", DATA / "formats/raw" / name, "-o", "a.dng")
    before, after = developed(DATA / "formats/raw" / name), developed("a.dng")
    assert np.abs((after - before).mean(axis=(0, 1))).max() < 0.5 and 1 < rms(before, after) < 6
