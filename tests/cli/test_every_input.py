"""Every sample, and the array that each reader gives, goes through each command and model."""

import numpy as np
import pytest
import tifffile
from pictures import SAMPLES, leaves, load, rms
from PIL import Image

import mtdenoise

CALLS = [
    ["denoise"],
    ["denoise", "--model", "tv"],
    ["denoise", "--lambda2", "0.02", "--solver", "pd"],
    ["run", "--solver", "fast"],
    ["run", "--sigma", "0", "--tol", "0.01"],
]
CLEAN = 5 + 200 * leaves()[:48, :56, 1]
COUNTS = np.random.default_rng(0).poisson(CLEAN)

NAMES = sorted(path.name for path in SAMPLES.iterdir() if ".denoised." not in path.name)
DEVELOPED = [name for name in NAMES if not name.endswith(".dng") and (SAMPLES / name).is_file()]


@pytest.mark.parametrize("words", CALLS, ids=" ".join)
@pytest.mark.parametrize("name", DEVELOPED)
def test_each_sample(cli, name, words):
    report = cli(*words, SAMPLES / name, "-o", "result.npy", "--json").json
    result = np.load("result.npy")
    assert report["status"] == "ok"
    assert list(result.shape) == report["shape"] and np.isfinite(result).all()


def through_tifffile(values):
    tifffile.imwrite("a.tif", values)
    return "a.tif", tifffile.memmap("a.tif", mode="r")


def through_numpy(values):
    np.save("a.npy", values)
    return "a.npy", np.load("a.npy", mmap_mode="r")


def through_zarr(values):
    zarr = pytest.importorskip("zarr")
    zarr.create_array("a.zarr", data=values)
    return "a.zarr", zarr.open("a.zarr")[:]


def through_nibabel(values):
    nibabel = pytest.importorskip("nibabel")
    nibabel.Nifti1Image(values.T, np.eye(4)).to_filename("a.nii")
    return "a.nii", np.asanyarray(nibabel.load("a.nii", mmap=False).dataobj).T


def through_astropy(values):
    fits = pytest.importorskip("astropy.io.fits")
    fits.writeto("a.fits", values)
    return "a.fits", fits.getdata("a.fits", memmap=False)


def through_pillow(values):
    name = "a.tif" if values.dtype.kind == "f" else "a.png"
    Image.fromarray(values).save(name)
    return name, load(name)


def through_openexr(values):
    exr = pytest.importorskip("OpenEXR")
    exr.File({}, {"Y": values.astype(np.float32)}).write("a.exr")
    return "a.exr", exr.File("a.exr").channels()["Y"].pixels


READERS = [
    through_tifffile,
    through_numpy,
    through_zarr,
    through_nibabel,
    through_astropy,
    through_pillow,
    through_openexr,
]


@pytest.mark.parametrize("dtype", ["u2", "f4"])
@pytest.mark.parametrize("reader", READERS)
def test_each_readers_array(cli, reader, dtype):
    is_float = dtype == "f4" or reader is through_openexr
    scale = 1 / 255 if is_float else 200
    name, array = reader((COUNTS * scale).astype("f4" if is_float else dtype))
    plain = np.array(array, array.dtype.name)
    for model in ("detail", "tv"):
        expected = mtdenoise.denoise(plain, model=model)
        assert rms(expected, CLEAN * scale) < 0.9 * rms(plain, CLEAN * scale)
        np.testing.assert_array_equal(mtdenoise.denoise(array, model=model), expected)
        cli("denoise", name, "--model", model, "-o", "result.npy")
        np.testing.assert_array_equal(np.load("result.npy"), expected)
    for solver in ("pd", "dr", "fast"):
        expected = mtdenoise.solve(plain, solver=solver).image
        np.testing.assert_array_equal(mtdenoise.solve(array, solver=solver).image, expected)
        cli("run", name, "--sigma", "0", "--solver", solver, "-o", f"{solver}.npy")
        np.testing.assert_allclose(np.load(f"{solver}.npy"), expected, atol=2e-3)
    assert "sweep.png" in cli("sweep", name, "--sigma", "0").err
