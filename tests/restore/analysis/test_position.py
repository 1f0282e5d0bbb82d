"""Noise that changes with position, and the map of what was found."""

import os

import numpy as np
import pytest
import skimage.data
import tifffile
from pictures import leaves, noisy, photo, quantised, rms, save, scene
from scipy import ndimage

import mtdenoise
from mtdenoise.restore.analysis.estimators import EstimatorInput
from mtdenoise.restore.execution import block
from mtdenoise.restore.stages.pilot import TOLERANCE as PILOT_TOLERANCE


def ramped(shape, seed=0):
    """A scene, a deviation that grows fivefold along the last axis, and the noisy scene."""
    clean, deviation = scene(shape), np.broadcast_to(np.geomspace(0.015, 0.075, shape[-1]), shape)
    return clean, deviation, clean + deviation * noisy(0 * clean, 1, seed)


@pytest.mark.parametrize("model", ["detail", "tv"])
@pytest.mark.parametrize("shape", [(160, 256), (8, 64, 200)])
def test_each_side_gets_its_own_level(shape, model):
    clean, _, b = ramped(shape)
    found, even = (mtdenoise.denoise(b, model=model, noise=kind) for kind in ("auto", "white"))
    assert rms(found, clean) < 0.8 * rms(even, clean)


def test_faint_texture_survives_beside_strong_noise():
    y, _ = np.indices((192, 256))
    clean = 0.5 + 0.05 * (leaves()[:192, :, 1] - 0.5) * (y < 96)
    b = np.where(y < 96, clean, noisy(clean, 0.1))
    u = mtdenoise.denoise(b)
    assert rms(u[:72], clean[:72]) < 0.002
    assert rms(u[120:], clean[120:]) < 0.02


def test_blocks_threads_and_chunks_agree(request, monkeypatch):
    da = pytest.importorskip("dask.array")
    _, deviation, b = ramped((150, 250))
    whole = mtdenoise.denoise(b)
    request.getfixturevalue("small_blocks")
    monkeypatch.setattr("mtdenoise.core.blocks.lazy.TASK_SIDES", {2: 70})
    one, three = (mtdenoise.denoise(b, threads=count) for count in (1, 3))
    np.testing.assert_array_equal(one, three)
    for other in (one, mtdenoise.denoise(da.from_array(b, chunks=70)).compute()):
        assert 0 < np.abs((other - whole) / deviation).max() < 2 * PILOT_TOLERANCE


def test_a_picture_too_large_to_see_whole_is_looked_at_closer(monkeypatch):
    monkeypatch.setattr("mtdenoise.restore.analysis.sampling.DENSE_SAMPLE_PIXELS", 400_000)
    clean, _, b = ramped((600, 900))
    found, even = (mtdenoise.denoise(b, noise=kind) for kind in ("auto", "white"))
    assert rms(found, clean) < 0.7 * rms(even, clean)


@pytest.mark.parametrize("streamed", [False, True])
def test_the_map_gives_the_deviation_at_each_place(cli, request, streamed):
    if streamed:
        request.getfixturevalue("streaming")
    _, deviation, b = ramped((160, 256))
    b = np.rint(10_000 * b).astype(np.uint16)
    b[:20, :20] = 0
    tifffile.imwrite("a.tif", b)
    result = cli("denoise", "a.tif", "--noise-map", "map.tif", "--json")
    assert result.json["noise_by_position"] and "varies with position" in result.err
    found = tifffile.imread("map.tif")
    assert found.dtype == np.float32 and not found[:20, :20].any()
    assert rms(np.log(found[24:] / (10_000 * deviation[24:]))) < 0.15


def test_the_map_follows_brightness_in_each_channel_and_marks_what_is_missing(cli):
    clean = np.stack([400 * scene((128, 128)) ** 2, np.full((128, 128), 900)])
    b = np.random.default_rng(0).poisson(clean).astype("f4")
    b[0, 5, 5] = np.nan
    tifffile.imwrite("a.tif", b, imagej=True, metadata={"axes": "CYX"})
    assert "position" not in cli("denoise", "a.tif", "--noise-map", "map.tif").err
    ratio = tifffile.imread("map.tif") / np.sqrt(clean)
    assert np.isnan(ratio).sum() == 1 and np.nanmean(np.abs(ratio - 1)) < 0.1


def test_a_map_replaces_only_a_map(cli):
    save("a.png", np.dstack([photo(), photo()[..., 0]]))
    cli("denoise", "a.png", "--noise-map", "map.tif")
    assert tifffile.imread("map.tif").shape == (40, 56, 4)
    os.utime("map.tif", (1e9, 1e9))
    cli("denoise", "a.png", "--noise-map", "map.tif")
    tifffile.imwrite("map.tif", scene((40, 56)).astype("f4"))
    assert "would replace" in cli("denoise", "a.png", "--noise-map", "map.tif", code=1).err
    assert "TIFF" in cli("denoise", "a.png", "--noise-map", "map.png", code=2).err


def test_a_stated_sigma_holds_everywhere_and_a_like_frame_lends_its_positions(cli):
    _, _, b = ramped((160, 256))
    np.save("a.npy", b)
    np.save("frame.npy", ramped((160, 256), seed=1)[2])
    np.save("other.npy", ramped((128, 200), seed=1)[2])
    calls = {"--sigma 0.03": False, "--noise-from frame.npy": True, "--noise-from other.npy": False}
    for options, varies in calls.items():
        assert (
            cli("denoise", "a.npy", "--json", *options.split()).json["noise_by_position"] == varies
        )


@pytest.mark.parametrize("options", [["--sigma", "2levels"], ["--noise", "camera"], []])
def test_the_levels_that_are_printed_are_those_that_are_used(cli, options):
    rng = np.random.default_rng(0)
    b = rng.poisson(1000 * scene((160, 160)) ** 2).astype("f4")
    np.save("a.npy", b)
    found = cli("denoise", "a.npy", "--json", "--noise-map", "map.tif", *options).json
    least, most = found["noise_levels"]
    assert least < found["noise_sigma"] < most < 2.5 * found["noise_sigma"]
    assert rms(tifffile.imread("map.tif")) == pytest.approx(found["noise_sigma"], rel=0.1)
    assert rms(np.load("a.denoised.npy"), b) < most


def test_blocked_shadows_are_not_taken_for_a_change_with_position(cli, monkeypatch):
    monkeypatch.setattr("mtdenoise.restore.planning.transforms.FieldEqualiser", None)
    clean = np.tile(skimage.data.astronaut() / 255, (2, 2, 1))
    clean[:, :128] = 0
    b = quantised(clean + np.sqrt(clean + 0.02) * noisy(0 * clean, 0.06))
    found = cli("denoise", save("a.jpg", b, quality=92), "--json").json
    assert found["noise"] == "camera" and found["stabilised"]


@pytest.mark.parametrize(
    ("most", "grain", "is_dense"), [(0.07, 0, True), (0.018, 0, False), (0.07, 0.8, False)]
)
def test_only_a_strong_field_in_white_noise_is_worth_a_denser_sample(
    cli, monkeypatch, most, grain, is_dense
):
    sizes, estimate = [], EstimatorInput.network_cells
    monkeypatch.setattr(
        EstimatorInput,
        "network_cells",
        lambda self, view: sizes.append(view.sample.pixels) or estimate(self, view),
    )
    noise = ndimage.gaussian_filter(noisy(np.zeros((560, 640)), 1), grain)
    np.save("a.npy", 0.5 + np.geomspace(0.01, most, 640) * noise / noise.std())
    assert cli("denoise", "a.npy", "--json").json["noise_by_position"]
    assert (max(sizes) > min(sizes)) == is_dense


@pytest.mark.parametrize("is_uneven", [False, True])
def test_a_volume_is_solved_no_further_around_a_block_than_with_a_stated_sigma(
    monkeypatch, is_uneven
):
    sizes, solve = [], block.solve_block
    monkeypatch.setattr(
        block,
        "solve_block",
        lambda problem, *a, **k: sizes.append(problem.b.size) or solve(problem, *a, **k),
    )
    clean = np.tile(leaves()[:160, :, 1], (12, 1, 1))
    b = clean + noisy(0 * clean, 1) * (np.geomspace(0.015, 0.075, 256) if is_uneven else 0.04)
    mtdenoise.denoise(b, sigma=0.04)
    stated, sizes[:] = sum(sizes), []
    mtdenoise.denoise(b)
    assert len(sizes) > 1 and sum(sizes) < 1.02 * stated
