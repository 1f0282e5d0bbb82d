"""Pictures in a FITS or EXR file are denoised, and data beside them pass through bit for bit."""

import numpy as np
import OpenEXR
import pytest
from astropy.io import fits
from pictures import noisy, photo, rms, save, scene

CLEAN = scene((40, 44))
FLAGS = np.random.default_rng(0).choice([0, 0, 0, 4, 16, 512], CLEAN.shape).astype("i2")


def plane(seed=0):
    return noisy(CLEAN, seed=seed).astype("f4")


def write_exr(channels, **header):
    header |= {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
    OpenEXR.File(header, dict(channels)).write("a.exr")


def read_exr(path):
    file = OpenEXR.File(path, separate_channels=True)
    return {name: channel.pixels for name, channel in file.channels().items()}


def colour(layer, components="RGB"):
    return {f"{layer}.{c}".lstrip("."): plane(seed) for seed, c in enumerate(components)}


def changed_in_exr(cli, *options):
    found = cli("denoise", "a.exr", "--json", *options).json
    old, new = read_exr("a.exr"), read_exr("a.denoised.exr")
    return {name for name in old if old[name].tobytes() != new[name].tobytes()}, found


def changed_in_fits(cli, hdus, *options):
    fits.HDUList(hdus).writeto("a.fits", overwrite=True)
    found = cli("denoise", "a.fits", "--json", *options).json
    with fits.open("a.fits") as old, fits.open("a.denoised.fits") as new:
        pairs = zip(old, new, strict=True)
        return [a.name for a, b in pairs if not np.array_equal(a.data, b.data)], found


def test_exr_layers_are_told_by_whole_words(cli):
    light = ["", "Liquid", "Grid", "Composition", "Mask.Combined", "light01", "DiffDir"]
    data = ["Ng", "Nworld", "Pz", "uCryptoObject00", "crypto_object00", "objects00", "objects01"]
    data += [
        "disparityL",
        "forward",
        "nrm",
        "uvw",
        "worldposition",
        "ObjectID",
        "View.Denoising Normal",
    ]
    lights = {k: v for layer in light for k, v in colour(layer).items()}
    lights |= colour("diffuse", ["red", "green", "blue"]) | {"S0.550nm": plane()}
    others = {k: v for layer in data for k, v in colour(layer).items()}
    others |= colour("backward", "uv") | colour("thing", "XYZ") | {"unheard_of": plane()}
    write_exr(lights | others | {"diffuse.alpha": plane()})
    changed, found = changed_in_exr(cli)
    assert changed == set(lights)
    assert found["layers_denoised"][0] == "RGB"
    assert {*data, "diffuse.alpha", "unheard_of"} <= set(found["layers_passed"])


def test_exr_layers_are_told_by_the_header_and_by_their_values(cli):
    vectors = np.stack([plane(seed) for seed in range(3)])
    values = {
        "unit": vectors / np.linalg.norm(vectors, axis=0),
        "signed": vectors - 0.5,
        "hashes": np.where(vectors > 0.5, np.float32(8e21), vectors),
    }
    data = {
        f"{k}.{c}": p for k, planes in values.items() for c, p in zip("RGB", planes, strict=True)
    }
    write_exr(colour("") | colour("things") | data, **{"cryptomatte/abc1234/name": "things"})
    assert changed_in_exr(cli, "--strip")[0] == set("RGB")
    assert "cryptomatte/abc1234/name" in OpenEXR.File("a.denoised.exr").header()


def test_light_under_zero_alpha_is_denoised_and_emptiness_stays(cli):
    channels = colour("") | {"A": np.zeros(CLEAN.shape, "f4")}
    for values in channels.values():
        values[:3, :3] = 0
    write_exr(channels)
    cli("denoise", "a.exr")
    green = read_exr("a.denoised.exr")["G"]
    assert rms(green[3:], CLEAN[3:]) < 0.025 and not green[:3, :3].any()


def test_layers_overrules_the_choice_in_an_exr(cli):
    write_exr(colour("") | colour("View.albedo") | colour("forward", "uv"))
    changed, found = changed_in_exr(cli, "--layers", "ALBEDO,forward,typo")
    assert changed == {*colour("View.albedo"), "forward.u", "forward.v"}
    assert found["layers_passed"] == ["RGB"] and "no typo" in found["warnings"][0]
    assert "only RGB" in cli("denoise", "a.exr", "--layers", "typo", code=1).err
    assert "no effect" in cli("denoise", save("b.png", photo()), "--layers", "RGB").err


@pytest.mark.parametrize("picture", ["SCI", "HALPHA"])
def test_fits_extensions_are_told_by_whole_words(cli, picture):
    data = ["INVVAR", "STDDEV", "NOISE", "WMAP", "COV", "WGT", "DISP", "FLATERR", "VAR_POISSON"]
    data += [
        "WEIGHTMAP",
        "BPM",
        "BADPIX",
        "PIXELDQ",
        "CRMASK",
        "DQ1",
        "NPIX",
        "SCI_ERR",
        "EXPOSURE",
    ]
    hdus = [fits.PrimaryHDU(), *(fits.ImageHDU(plane(), name=name) for name in [picture, *data])]
    changed, found = changed_in_fits(cli, hdus)
    assert changed == found["layers_denoised"] == [picture]
    assert found["layers_passed"] == data
    assert f"denoised {picture}; passed through INVVAR, " in cli("denoise", "a.fits").err


def test_fits_extensions_are_told_by_their_class_and_values(cli):
    hdus = [
        fits.PrimaryHDU(plane(), fits.Header({"ERRDATA": "IMAGE2"})),
        fits.ImageHDU(plane(), name="IMAGE2"),
        fits.ImageHDU(plane(), fits.Header({"HDUCLAS2": "ERROR"}), name="IMAGE3"),
        fits.ImageHDU(plane(), fits.Header({"HDUCLAS2": "DATA"}), name="WAVE"),
        fits.ImageHDU(FLAGS),
        fits.ImageHDU(plane(), name="UNHEARD_OF"),
    ]
    assert changed_in_fits(cli, hdus)[0] == ["PRIMARY", "WAVE"]
    assert changed_in_fits(cli, hdus, "--layers", "unheard_of")[0] == ["UNHEARD_OF"]


def test_a_fits_files_only_image_is_denoised_unless_it_is_plainly_data(cli):
    only = [fits.PrimaryHDU(), fits.ImageHDU(plane(), name="EXPOSURE")]
    assert changed_in_fits(cli, only)[0] == ["EXPOSURE"]
    only[1].name = "WEIGHT"
    assert changed_in_fits(cli, only, "--layers", "WEIGHT")[0] == ["WEIGHT"]
    assert "--layers" in cli("denoise", "a.fits", code=1).err


def test_extensions_of_one_name_can_be_chosen_singly(cli):
    hdus = [fits.PrimaryHDU(), *(fits.ImageHDU(plane(), name="SCI", ver=n) for n in (1, 2))]
    assert changed_in_fits(cli, hdus, "--layers", "sci")[0] == ["SCI", "SCI"]
    assert changed_in_fits(cli, hdus, "--layers", "SCI.2")[1]["layers_passed"] == ["SCI.1"]


def test_an_exrs_window_and_aspect_do_not_go_in_silence(cli):
    window = (np.array([0, 0], "i4"), np.array([99, 99], "i4"))
    write_exr(colour(""), displayWindow=window, pixelAspectRatio=2.0)
    warning = cli("denoise", "a.exr", "-o", "b.tif").err
    assert "display window" in warning and "aspect ratio" in warning


@pytest.mark.parametrize(
    "names",
    [
        ["SCI", "SCI_UNC", "FLUX_UNC", "E_FLUX", "FLUX_SNR", "FLUX_XYZ"],
        ["HALPHA", "HALPHA_XYZ", "E_HALPHA"],
    ],
)
def test_an_unknown_word_in_a_name_is_a_doubt(cli, names):
    hdus = [fits.PrimaryHDU(), *(fits.ImageHDU(plane(), name=name) for name in names)]
    assert changed_in_fits(cli, hdus)[0] == names[:1]


@pytest.mark.parametrize(
    ("pictures", "others"),
    [
        (["SCI_G"], ["BACKGROUND", "UNHEARD_OF", "SCI_MODEL"]),
        (["B_FLUX", "R_FLUX"], ["B_IVAR", "B_RESOLUTION", "B_UNHEARD", "E_FLUX"]),
        (["SCI_BLUE", "SCI_NIR"], ["SCI_NIR_XYZ"]),
        (["FLUX_BLUE", "FLUX_NIR"], ["XYZ_NIR", "FLUX_NIR_XYZ"]),
        (["HALPHA"], ["BACKGROUND"]),
        (["FLAT"], []),
    ],
)
def test_all_the_science_planes_are_denoised_and_no_others(cli, pictures, others):
    hdus = [fits.PrimaryHDU(), *(fits.ImageHDU(plane(), name=name) for name in pictures + others)]
    assert changed_in_fits(cli, hdus)[0] == pictures


def test_namesakes_with_no_versions_go_by_their_order(cli):
    hdus = [fits.PrimaryHDU(), *(fits.ImageHDU(plane(seed), name="SCI") for seed in (0, 1))]
    _, found = changed_in_fits(cli, hdus, "--layers", "SCI.2")
    assert (found["layers_denoised"], found["layers_passed"]) == (["SCI.2"], ["SCI.1"])
    assert (fits.getdata("a.denoised.fits", 1) == plane(0)).all()
    assert rms(fits.getdata("a.denoised.fits", 2), CLEAN) < 0.03


def test_planes_that_another_format_cannot_hold_are_said_to_be_dropped(cli):
    hdus = [fits.PrimaryHDU(plane()), fits.ImageHDU(plane(), name="ERR")]
    fits.HDUList(hdus).writeto("a.fits")
    result = cli("denoise", "a.fits", "-o", "a.tif", "--json")
    assert (result.json["layers_passed"], result.json["layers_dropped"]) == ([], ["ERR"])
    assert "dropped ERR" in result.err and "passed" not in result.err


def test_grey_and_dim_light_is_not_taken_for_normals(cli):
    # At this grey, 2·RGB − 1 has unit length.
    backdrop = np.where(CLEAN > 0.5, CLEAN, 0.2113)
    lights = {f"View.Combined.{c}": noisy(backdrop, 0.004, seed) for seed, c in enumerate("RGB")}
    lights |= {f"wall.{c}": noisy(0 * CLEAN + 0.2113, 0.004, seed) for seed, c in enumerate("RGB")}
    lights |= {"Y": 0.01 * plane(), "S0.550nm": 0.01 * plane()}
    ball = np.stack([np.where(CLEAN > 0.5, plane(seed) - 0.5, seed // 2) for seed in range(3)])
    shifted = 0.5 + 0.5 * ball / np.linalg.norm(ball, axis=0)
    others = {f"thing.{c}": values for c, values in zip("RGB", shifted, strict=True)}
    write_exr({k: v.astype("f4") for k, v in (lights | others | {"A": 1 + 0 * CLEAN}).items()})
    assert changed_in_exr(cli)[0] == set(lights)
