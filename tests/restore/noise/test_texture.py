"""Coarse grain is the subject in a photograph, and noise in a scan or when it is stated."""

import numpy as np
import pytest
import tifffile
from pictures import load, noisy, quantised, rms, save, scene
from scipy import ndimage

import mtdenoise

SHAPE = (192, 192)
Y, X = np.indices(SHAPE)


def grain(width=0.8, seed=0):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(SHAPE), width)
    return values / values.std()


def gravel_under_sky():
    return np.where(Y < 48, 0.7 + 0.1 * scene(SHAPE), 0.45 + 0.06 * grain())


def speckled(clean, width=(0.7, 1.5)):
    """The amplitude of one look, at the mean brightness of `clean`."""
    echoes = np.random.default_rng(0).standard_normal((2, *SHAPE))
    amplitude = np.hypot(*ndimage.gaussian_filter(echoes, (0, *width)))
    return clean * amplitude / amplitude.mean()


def test_gravel_stays_and_a_warning_names_the_options(cli):
    b = quantised(noisy(gravel_under_sky(), 0.003))
    result = cli("denoise", save("a.png", b), "--json")
    assert rms(load("a.denoised.png"), b) < 1.5
    (warning,) = result.json["warnings"]
    assert "--noise camera or --noise speckle" in warning and warning in result.err
    assert result.json["noise_trusted"] < 0.5
    with pytest.warns(UserWarning, match='noise="camera"'):
        mtdenoise.denoise(b)


@pytest.mark.parametrize("kind", ["camera", "speckle"])
def test_the_options_that_it_names_remove_the_grain(cli, kind):
    b = quantised(noisy(gravel_under_sky(), 0.003))
    found = cli("denoise", save("a.png", b), "--json", "--noise", kind).json
    assert (found["noise"], found["noise_trusted"], found["warnings"]) == (kind, 1, [])
    assert load("a.denoised.png")[64:].std() < 0.4 * b[64:].std()


def test_white_noise_under_texture_is_read_as_white(cli):
    clean = 0.5 + 0.03 * grain(0.9, seed=1)
    found = cli("denoise", save("a.png", quantised(noisy(clean, 0.03))), "--json").json
    assert found["noise"] == "white" and found["noise_sigma"] == pytest.approx(0.03, rel=0.2)


def test_the_same_grain_in_a_scan_is_noise_that_changes_with_position(cli):
    clean = 4000 * scene(SHAPE)
    b = (clean + np.geomspace(40, 200, SHAPE[1]) * grain()).astype("i2")
    tifffile.imwrite("a.tif", b)
    assert cli("denoise", "a.tif", "--json").json["noise_by_position"]
    assert rms(tifffile.imread("a.denoised.tif"), clean) < 0.45 * rms(b, clean)


def test_a_scan_keeps_no_hole_where_the_judge_sees_no_noise(monkeypatch):
    from mtdenoise.restore.noise import readings

    judge = readings.judged

    def blind_in_a_corner(windows):
        verdicts = judge(windows)
        verdicts.level[0] -= 3
        return verdicts

    monkeypatch.setattr(readings, "judged", blind_in_a_corner)
    clean = scene(SHAPE)
    u = mtdenoise.denoise(clean + 0.04 * grain())
    assert rms(u[:64, :64], clean[:64, :64]) < 0.02


@pytest.mark.parametrize("model", ["detail", "tv"])
@pytest.mark.parametrize("stored", ["floats", "8 bits", "8 bits as RGB"])
def test_speckle_goes_at_every_brightness_and_the_fan_keeps_its_edge(stored, model):
    fan = np.abs(X - 96) < 20 + 0.6 * Y
    clean = 100 * scene(SHAPE) * fan
    b = speckled(clean)
    b = b if stored == "floats" else np.rint(b).astype("u1")
    axis = -1 if "RGB" in stored else None
    b = np.dstack([b] * 3) if axis else b
    u = mtdenoise.denoise(b, noise="speckle", model=model, channel_axis=axis)
    u, b = (np.atleast_3d(values)[..., 0].astype(float) for values in (u, b))
    assert not u[~fan].any() and u.mean() == pytest.approx(b.mean(), rel=0.02)
    before, after = (ndimage.uniform_filter((values - clean) ** 2, 32) for values in (b, u))
    assert np.sqrt(after[fan] / before[fan]).max() < 0.6


@pytest.mark.parametrize("shape", [(300,), (6, 200), (5, 40, 40)])
def test_speckle_may_be_stated_for_any_shape(shape):
    clean = scene(shape)
    b = noisy(clean)
    b.flat[7] = np.nan
    u = mtdenoise.denoise(b, noise="speckle")
    assert np.nanmean((u - clean) ** 2) < 0.6 * 0.05**2


def test_hidden_noise_is_allowed_for_only_where_there_is_a_grid(tmp_path):
    clean = np.dstack([scene(SHAPE)] * 3)
    b = quantised(clean + 0.005 * grain(1)[..., None])
    compressed = load(save(tmp_path / "a.jpg", b, quality=90))
    plain, jpeg, cropped = (
        255 * mtdenoise.estimate_noise(values, channel_axis=-1).sigma
        for values in (b, compressed, compressed[3:, 5:])
    )
    assert plain == pytest.approx(rms(b, 255 * clean), rel=0.25)
    assert min(jpeg, cropped) > 1.4 * plain
