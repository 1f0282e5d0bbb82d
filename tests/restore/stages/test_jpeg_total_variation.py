"""Total variation within a JPEG's intervals, against CVXPY."""

import numpy as np
import pytest
from oracle import minimiser
from pictures import as_jpeg, leaves, load, quantised, rms, save
from scipy import fft, sparse

import mtdenoise

YCBCR = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]])
STRETCH = np.linalg.svd(np.linalg.inv(YCBCR), compute_uv=False)[0]


def picture(height, width, colour):
    """Nothing in it is clipped."""
    rgb = quantised(0.3 + 0.4 * leaves()[40 : 40 + height, 40 : 40 + width])
    return rgb if colour else rgb[..., 1]


def block_dct(length):
    return np.kron(np.eye(length // 8), fft.dct(np.eye(8), axis=0, norm="ortho"))


def pooling(length, factor):
    return np.kron(np.eye(length // factor), np.full((1, factor), 1 / factor))


def before_doubling(length, factor):
    """From decoded chroma to stored, by inverting the decoder's interpolation as a matrix."""
    if factor == 1:
        return np.eye(length)
    places = np.arange(length) / 2 - 0.25
    doubling = np.array([np.interp(places, np.arange(len(e)), e) for e in np.eye(length // 2)]).T
    return np.linalg.solve(pooling(length, 2) @ doubling, pooling(length, 2))


def exact(image, lambdas, factors=(1, 1), chroma=2.5):
    """The minimiser in RGB or grey. λ2 is in levels."""
    pixels = np.atleast_3d(image).astype(float)
    height, width, channels = pixels.shape
    basis = STRETCH * YCBCR if channels == 3 else np.eye(1)
    b = np.pad(pixels @ basis.T, [(0, -height % 16), (0, -width % 16), (0, 0)], "edge")
    b = np.moveaxis(b, -1, 0)

    def constraints(u):
        for plane, values in enumerate(b):
            sides = list(zip(values.shape, factors if plane else (1, 1), strict=True))
            ours, theirs = (
                sparse.kron(*(block_dct(n // k) @ reduce(n, k) for n, k in sides))
                for reduce in (pooling, before_doubling)
            )
            steps = np.reshape(image.quantization[min(plane, 1)], (8, 8))
            radii = np.tile(steps, [n // k // 8 for n, k in sides]).ravel() / 2
            radii *= STRETCH if channels == 3 else 1
            change = ours @ u[plane] - theirs @ values.ravel()
            yield from (change <= radii, change >= -radii)

    weights = [1, chroma, chroma][:channels]
    held, _ = minimiser(b, lambdas, weights, constraints=lambda u: list(constraints(u)))
    return (np.moveaxis(held, 0, -1)[:height, :width] @ np.linalg.inv(basis).T).squeeze()


@pytest.mark.parametrize(
    ("shape", "subsampling", "factors", "solver", "lambda1"),
    [
        ((16, 16, False), 0, (1, 1), "pd", 0),
        ((13, 21, False), 0, (1, 1), "dr", 0.01),
        ((16, 16, True), 2, (2, 2), "fast", 0),
        ((15, 16, True), 1, (1, 2), "pd", 0),
    ],
)
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_bound_is_true(cli, shape, subsampling, factors, solver, lambda1):
    pytest.importorskip("cvxpy")
    options = {"quality": 70, "subsampling": subsampling}
    save("a.jpg", picture(*shape), **options)
    wanted = exact(as_jpeg(picture(*shape), **options), (lambda1, 12, 0, 10), factors)
    stated = ["--noise", "jpeg", "--lambda2", "12levels", "--lambda1", lambda1, "--solver", solver]
    for tol in (0.5, 0.03):
        words = [*stated, "--tol", f"{tol}levels", "--dtype", "float64", "--json"]
        found = cli("denoise", "a.jpg", "-o", "u.npy", *words).json
        assert rms(np.load("u.npy"), wanted) <= 255 * found["error_bound"] <= tol
    assert found["solver"] == {"fast": "pd"}.get(solver, solver)


def test_the_bound_holds_across_blocks(request):
    clean, stated = picture(70, 100, True), {"noise": "jpeg", "model": "tv", "channel_axis": -1}
    whole = mtdenoise.denoise(as_jpeg(clean, quality=30), tol="0.1levels", dtype="f8", **stated)
    request.getfixturevalue("small_blocks")
    stitched = mtdenoise.denoise(as_jpeg(clean, quality=30), dtype="f8", **stated)
    assert 0 < rms(stitched, whole) <= 0.25 + 0.1
    assert rms(stitched, clean) < rms(as_jpeg(clean, quality=30), clean)


def test_the_summary_gives_options_that_repeat_it_and_the_log_is_in_rgb(cli):
    clean = picture(40, 40, True)
    save("a.jpg", clean, quality=30), save("clean.png", clean)
    logged = ["--reference", "clean.png", "--log", "log.csv"]
    said = cli("denoise", "a.jpg", "--noise", "jpeg", "--model", "tv", "-o", "u.png", *logged).err
    (options,) = (line.partition("used ")[2] for line in said.splitlines() if "used " in line)
    cli("denoise", "a.jpg", *options.split(), "-o", "again.png")
    assert rms(load("again.png"), load("u.png")) < 0.1
    last = np.genfromtxt("log.csv", delimiter=",", names=True)[-1]
    assert 255 / 10 ** (last["psnr_db"] / 20) == pytest.approx(rms(load("u.png"), clean), rel=0.01)
