import csv
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
from pictures import COMMAND, SAMPLES, leaves, load, noisy, photo, psnr, quantised, rms, save, scene
from systems import not_on_windows

import mtdenoise

CLEAN = quantised(leaves()[:48, :64])


def rows(path):
    with open(path) as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("solver", ["pd", "dr", "fast"])
def test_run_restores_logs_and_reports(cli, solver):
    result = cli(
        "run", save("a.png", CLEAN), "--solver", solver, "--json", "--save-noisy", "noisy.png"
    )
    found, log = result.json, rows("a.denoised.csv")
    assert list(log[0]) == [
        "iteration",
        "residual",
        "error_bound",
        "objective",
        "snr_db",
        "psnr_db",
        "seconds",
    ]
    assert [int(row["iteration"]) for row in log] == list(range(1, found["iterations"] + 1))
    assert [float(log[-1][key]) for key in ("snr_db", "error_bound")] == [
        found["snr_db"],
        found["error_bound"],
    ]
    assert (found["input"], found["output"], found["solver"]) == ("a.png", "a.denoised.png", solver)
    assert (found["lambdas"], found["noise_sigma"], found["converged"]) == (
        [0.01, 0.05, 1e-4, 10],
        0.05,
        True,
    )
    assert found["psnr_db"] == pytest.approx(psnr(load("a.denoised.png"), CLEAN, 255), abs=0.05)
    assert found["noisy_snr_db"] == pytest.approx(
        psnr(load("noisy.png"), CLEAN, rms(CLEAN)), abs=0.2
    )
    ratio = rms(CLEAN) / rms(load("a.denoised.png"), CLEAN)
    assert found["paper_snr_db"] == pytest.approx(10 * np.log10(ratio), abs=0.03)
    assert found["snr_db"] == pytest.approx(20 * np.log10(ratio), abs=0.06)
    assert found["snr_db"] > found["noisy_snr_db"] + 4
    assert all(
        words in result.err for words in ("Added Gaussian noise", "PSNR", "mtdenoise denoise")
    )


def test_npy_is_neither_clipped_nor_rounded(cli):
    clean = 1000 * scene((20, 30)) - 500
    np.save("a.npy", clean)
    cli(
        "run",
        "a.npy",
        "--sigma",
        50,
        "--lambda2",
        40,
        "--tol",
        0.01,
        "--seed",
        3,
        "--save-noisy",
        "b.npy",
    )
    np.testing.assert_allclose(np.load("b.npy"), noisy(clean, 50, 3))
    expected = mtdenoise.solve(np.load("b.npy"), (0.01, 40, 1e-4, 10), tol=0.01).image
    np.testing.assert_allclose(np.load("a.denoised.npy"), expected)
    cli("run", save("c.png", CLEAN), "-o", "c.npy", "--save-noisy", "d.npy", "--sigma", 0.3)
    np.testing.assert_allclose(np.load("d.npy"), noisy(CLEAN / 255, 0.3), atol=1e-12)
    assert rms(np.load("c.npy"), mtdenoise.solve(np.load("d.npy"), channel_axis=-1).image) < 1e-6


def test_stopping_rules_and_their_exit_codes(cli):
    save("a.png", CLEAN)
    assert "not converged" in cli("run", "a.png", "--max-iter", 3, "--quiet", code=3).err
    assert load("a.denoised.png").shape == CLEAN.shape
    assert cli("run", "a.png", "--max-iter", 70, "--tol", 0, "--quiet").err == ""
    assert len(rows("a.denoised.csv")) == 70
    cli("run", "a.png", "--stop", "paper", "--start", "zero")
    *_, before, last = (float(row["residual"]) for row in rows("a.denoised.csv"))
    assert last <= 1e-4 < before


def test_infinite_figures_are_null(cli):
    found = cli("run", save("a.png", CLEAN), "--sigma", 0, "--lambda4", "inf", "--json").json
    assert (found["noisy_snr_db"], found["lambdas"][3]) == (None, None)


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_grey_keeps_alpha(cli, suffix):
    from PIL import Image

    pixels = np.dstack([CLEAN, CLEAN[..., 0]])
    cli(
        "run",
        save(f"a.{suffix}", pixels),
        "--grey",
        "--sigma",
        0,
        "--lambda1",
        0,
        "--lambda2",
        0,
        "--lambda3",
        0,
    )
    assert (
        rms(load(f"a.denoised.{suffix}"), np.asarray(Image.fromarray(pixels).convert("LA"))) < 0.3
    )


@pytest.mark.parametrize(
    ("command", "option", "value", "words"),
    [
        ("run", "--gamma", "1", "(0, 1)"),
        ("denoise", "--gamma", "2", "(0, 2)"),
        ("run", "--lambda2", "nan", "[0, inf)"),
        ("run", "--lambda4", "0", "(0, inf]"),
        ("run", "--sigma", "-1", "[0, inf)"),
        ("run", "--seed", "-1", "at least 0"),
        ("run", "--max-iter", "0", "at least 1"),
        ("run", "--solver", "cg", "pd, dr, fast"),
        ("run", "--tol", "small", "number"),
        ("denoise", "--strength", "inf", "[0, inf)"),
        ("denoise", "--quality", "101", "1 to 100"),
        ("denoise", "--jobs", "0", "at least 1"),
        ("denoise", "--format", "doc", "png"),
        ("denoise", "--output", "b.doc", ".doc"),
        ("denoise", "--axes", "ABC", "ZYX"),
        ("denoise", "--spacing", "1;2", "commas"),
        ("denoise", "--plot", "b.doc", ".png"),
        ("sweep", "--lambda2", "0.1,-1", "[0, inf)"),
    ],
)
def test_a_bad_option_gets_one_line_with_its_range(cli, command, option, value, words):
    (line,) = cli(command, save("a.png", CLEAN), option, value, code=2).err.splitlines()
    assert option in line
    assert words in line
    assert os.listdir() == ["a.png"]


def test_a_newcomer_is_pointed_the_right_way(cli):
    assert "mtdenoise denoise a.png" in cli(save("a.png", CLEAN), code=2).err
    shown = cli("denoise", "--help").out
    assert b"--strip" in shown and b"<bool>" not in shown


def test_reported_parameters_repeat_the_result(cli):
    found = cli("denoise", save("a.png", photo(96, 96)), "--json", "--model", "tv").json
    assert sorted(os.listdir()) == ["a.denoised.png", "a.png"]
    assert (found["solver"], found["lambdas"][0]) == ("fast", 0)
    cli(
        "denoise",
        "a.png",
        "-o",
        "b.png",
        "--lambda2",
        found["lambdas"][1],
        "--chroma",
        found["chroma"],
        "--tol",
        found["tol"],
    )
    cli(
        "denoise",
        "a.png",
        "-o",
        "c.png",
        "--model",
        "tv",
        "--sigma",
        found["noise_sigma"],
        "--noise",
        found["noise"],
    )
    for name in ("b.png", "c.png"):
        assert rms(load(name), load("a.denoised.png")) < 0.02


def test_reference_log_plot_and_sheet(cli):
    clean = quantised(leaves()[:40, :56])
    extras = ["--log", "a.csv", "--plot", "plot.png", "--compare", "sheet.jpg"]
    found = cli(
        "denoise",
        save("a.png", photo()),
        "--reference",
        save("clean.png", clean),
        "--json",
        *extras,
    ).json
    assert found["psnr_db"] == pytest.approx(psnr(load("a.denoised.png"), clean, 255))
    assert found["ssim"] > found["noisy_ssim"]
    # The log is of the solve, so it ends at the result only where no filter follows.
    assert float(rows("a.csv")[-1]["psnr_db"]) < found["psnr_db"]
    alone = cli(
        "denoise", "a.png", "--reference", "clean.png", "--json", "--model", "tv", *extras
    ).json
    assert float(rows("a.csv")[-1]["psnr_db"]) == pytest.approx(alone["psnr_db"], abs=0.05)
    assert min(load("plot.png").std(), load("sheet.jpg").std()) > 10
    assert "shape" in cli("denoise", "a.png", "--reference", save("other.png", CLEAN), code=1).err


@pytest.mark.parametrize(
    "arguments", [["denoise", "--plot", "p.png"], ["sweep"], ["reproduce", "--out-dir", "out"]]
)
def test_without_matplotlib_nothing_is_begun(cli, monkeypatch, arguments):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "the plot extra" in cli(*arguments, save("a.png", CLEAN), code=2).err
    assert os.listdir() == ["a.png"]


def test_the_installed_command(tmp_path):
    command = Path(sysconfig.get_path("scripts"), "mtdenoise")
    subprocess.run(
        [command, "run", SAMPLES / "phantom.png", "-o", "a.png"], cwd=tmp_path, check=True
    )
    assert psnr(load(tmp_path / "a.png"), load(SAMPLES / "phantom.png"), 255) > 32
    version = subprocess.check_output(
        [*COMMAND, "--version"], text=True, env=os.environ | {"MTDENOISE_NO_KERNEL": "1"}
    )
    assert version == f"mtdenoise {mtdenoise.__version__} (fast solver: NumPy)\n"


def test_a_plain_denoise_imports_nothing_heavy(tmp_path):
    arguments = [
        "-X",
        "importtime",
        "-m",
        "mtdenoise",
        "denoise",
        save(tmp_path / "a.png", photo()),
    ]
    log = subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, check=True
    ).stderr
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in log.splitlines()}
    assert "numpy" in imported
    assert not imported & {
        "scipy",
        "rich",
        "tifffile",
        "imagecodecs",
        "matplotlib",
        "dask",
        "zarr",
    }


@not_on_windows("pty module")
def test_a_terminal_shows_progress(tmp_path):
    import pty

    ours, theirs = pty.openpty()
    subprocess.run(
        [*COMMAND, "run", save(tmp_path / "a[red].png", CLEAN)],
        stderr=theirs,
        check=True,
        env=os.environ | {"TERM": "xterm"},
    )
    shown = os.read(ours, 1 << 16).decode(errors="replace")
    assert all(text in shown for text in ("\x1b[", "iteration", "a[red].png"))
