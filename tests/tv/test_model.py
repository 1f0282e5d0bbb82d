import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import differences, minimiser
from pictures import DATA, needs_data, noisy, rms, scene
from PIL import Image

import mtdenoise
from mtdenoise.experiments import quoted
from mtdenoise.tv.gradient import Gradient

INF = np.inf
SOLVERS = ["pd", "dr", "fast"]
LAMBDAS = [
    (0.01, 0.05, 1e-4, 10),
    (0, 0.08, 0, INF),
    (0.5, 0.02, 0.7, 2),
    (0, 0.1, 0.3, INF),
    (0.1, 0, 1, 3),
    (0, 0.3, 0, 5),
]


@given(st.lists(st.integers(1, 5), min_size=1, max_size=3), st.integers(0, 99))
def test_gradient_its_adjoint_and_its_solve_match_matrices(space, seed):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.5, 2, (len(space), 2))
    D = Gradient((2, *space), weights, np.dtype(float))
    u, v = rng.normal(size=(2, *space)), rng.normal(size=(len(space), 2, *space))
    assert np.vdot(D.apply(u), v) == pytest.approx(np.vdot(u, D.adjoint(v)), abs=1e-12)
    for c in range(2):
        matrix = np.vstack(
            [w * m.toarray() for w, m in zip(weights[:, c], differences(space), strict=True)]
        )
        np.testing.assert_allclose(D.apply(u)[:, c].ravel(), matrix @ u[c].ravel(), atol=1e-12)
        solved = np.linalg.solve(np.eye(u[c].size) + matrix.T @ matrix, u[c].ravel())
        np.testing.assert_allclose(D.solve(u)[c].ravel(), solved, atol=1e-12)


@pytest.mark.parametrize("lambdas", LAMBDAS)
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((1, 9, 14), {}),
        ((3, 8, 5), {"channel_weights": (1, 3, 0.5)}),
        ((1, 31), {}),
        ((1, 4, 5, 6), {"spacing": (2.5, 1, 0.8)}),
    ],
)
def test_solvers_match_cvxpy_and_the_bound_holds(lambdas, shape, options):
    b = noisy(scene(shape), 0.1)
    exact, least = minimiser(b, lambdas, **options)
    for solver in SOLVERS:
        for tol in (3e-2, 1e-3, 3e-4):
            found = mtdenoise.solve(
                b, lambdas, solver=solver, tol=tol, max_iter=50_000, channel_axis=0, **options
            )
            assert found.converged
            assert rms(found.image, exact) - 1e-6 <= found.error_bound <= tol
        assert found.history[-1].objective == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_millionth_is_reachable(solver, dtype):
    b = noisy(scene((12, 17))).astype(dtype)
    found = mtdenoise.solve(b, solver=solver, tol=1e-6)
    assert found.converged
    assert rms(found.image, minimiser(b[None].astype(float), LAMBDAS[0])[0][0]) < 1e-6


@given(
    st.sampled_from(SOLVERS),
    st.sampled_from([*LAMBDAS, (0, 0.05, 1e-11, INF)]),
    st.integers(1, 60),
    st.sampled_from([0, 30]),
)
def test_the_bound_holds_after_any_number_of_iterations(solver, lambdas, iterations, offset):
    b = noisy(scene((7, 6)) + offset, 0.1).astype(np.float32)
    found = mtdenoise.solve(b, lambdas, solver=solver, tol=4e-4, max_iter=iterations)
    assert (
        rms(found.image, minimiser(b[None].astype(float), lambdas)[0][0])
        <= found.error_bound + 1e-6
    )


@pytest.mark.parametrize("shape", [(40, 53), (12, 15, 17)])
def test_rof_matches_scikit_image(shape):
    from skimage.restoration import denoise_tv_chambolle

    b = noisy(scene(shape))
    theirs = denoise_tv_chambolle(b, 0.04, eps=0, max_num_iter=3000)
    assert rms(mtdenoise.solve(b, (0, 0.04, 0, INF), solver="fast", tol=3e-4).image, theirs) < 3e-4


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("shape", [(1, 1), (1,), (1, 9), (9, 1), (2, 1, 1)])
def test_a_constant_has_a_closed_form(solver, shape):
    found = mtdenoise.solve(np.full(shape, 0.7), (0.4, 0.05, 0, 10), solver=solver, tol=1e-6)
    np.testing.assert_allclose(found.image, np.full(shape, 0.5), atol=1e-6)


def test_pd_takes_at_most_30_iterations_at_512():
    assert mtdenoise.solve(noisy(scene((512, 512)))).iterations <= 30


@pytest.mark.parametrize(("lambda2", "most"), [(0.01, 12), (0.035, 30), (0.1, 90), (0.3, 250)])
def test_the_automatic_step_suits_light_and_heavy_smoothing(lambda2, most):
    assert (
        mtdenoise.solve(noisy(scene((128, 128))), (0, lambda2, 0, INF), solver="fast").iterations
        <= most
    )


@needs_data
@pytest.mark.parametrize("gamma", quoted.TABLE_1)
def test_table_1_of_the_paper(cli, gamma):
    Image.open(DATA / "grey/cameraman.png").resize((144, 144), Image.BICUBIC).save("c.png")
    result = cli(
        "run", "c.png", "--gamma", gamma, "--start", "zero", "--tol", 0, "--max-iter", 100, "--json"
    )
    residual, snr = quoted.TABLE_1[gamma]
    assert np.genfromtxt("c.denoised.csv", delimiter=",", names=True)["residual"][
        -1
    ] == pytest.approx(residual, rel=0.05)
    assert result.json["paper_snr_db"] == pytest.approx(snr, abs=0.15)
