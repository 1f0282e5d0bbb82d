"""The solvers against their peers, at equal accuracy."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial

import numpy as np
from skimage.restoration import denoise_tv_bregman, denoise_tv_chambolle

import mtdenoise
from mtdenoise.core.arrays import Array
from mtdenoise.jobs.outputs.plot import new_figure, save_figure
from mtdenoise.tv.model import PAPER_LAMBDAS
from .measure import best_times, each_width, picture, rms, show

WEIGHT, ACCURACY = 0.035, 1e-3
Method = Callable[[Array, int], Array]
"""Takes the noisy picture and a number of iterations."""


def rof(
    b: Array, weight: float = WEIGHT, solver: str = "fast", **options: object
) -> mtdenoise.Solution:
    return mtdenoise.solve(b, (0, weight, 0, np.inf), solver=solver, **options)


def ours(solver: str, threads: int) -> Method:
    # The default tolerance sets the precision and the overlap, and the count ends the run first.
    return lambda b, count: rof(b, solver=solver, threads=threads, max_iter=count).image


def chambolle(b: Array, count: int, weight: float = WEIGHT) -> Array:
    return denoise_tv_chambolle(b, weight, eps=0, max_num_iter=count)


def pyproximal_primal_dual(b: Array, count: int) -> Array:
    import pylops
    import pyproximal

    D = pylops.Gradient(b.shape, edge=False, kind="forward", dtype="float32")
    fit, penalty = pyproximal.L2(b=b.ravel()), pyproximal.L21(ndim=2, sigma=WEIGHT)
    # Steps with τμ‖D‖² = 1, and the τ from 0.03 to 0.5 that needs the fewest iterations.
    steps = {"tau": np.float32(0.25), "mu": np.float32(1 / (8 * 0.25))}
    solve = pyproximal.optimization.primaldual.PrimalDual
    return solve(fit, penalty, D, x0=b.ravel(), niter=count, **steps).reshape(b.shape)


def fewest(method: Method, b: Array, exact: Array) -> int:
    """The fewest iterations that come within ACCURACY, by bisection."""
    low, high = 0, 16
    while rms(method(b, high), exact) > ACCURACY:
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rms(method(b, middle), exact) > ACCURACY else (low, middle)
    return high


def compare(
    b: Array, methods: dict[str, Method], others: dict[str, Callable[[], Array | None]], rounds: int
) -> None:
    """The first of `methods` is the yardstick. `others` run as they are."""
    exact = rof(b, tol=1e-4).image
    counts = {name: fewest(method, b, exact) for name, method in methods.items()}
    calls = {name: partial(method, b, counts[name]) for name, method in methods.items()} | others
    times = best_times(calls, rounds)
    yardstick = next(iter(times.values()))
    results = {name: call() for name, call in calls.items()}
    show(
        ["×".join(map(str, b.shape)), "Iterations", "RMS error", "Seconds", "Speed-up"],
        (
            [
                name,
                counts.get(name, ""),
                "" if u is None else f"{rms(u, exact):.1e}",
                f"{times[name]:.4f}",
                f"{yardstick / times[name]:.1f}×",
            ]
            for name, u in results.items()
        ),
    )


def plain_calls(options: Namespace) -> None:
    """`solve` until it proves its tolerance, against Chambolle stopped just as it gets there."""
    rows = []
    for shape, weight in (((1024, 1024), WEIGHT), ((2048, 2048), WEIGHT), ((96, 96, 96), 0.02)):
        b, peer = picture(shape), partial(chambolle, weight=weight)
        count = fewest(peer, b, rof(b, weight, tol=1e-4).image)
        for bits in each_width():
            calls = {"peer": partial(peer, b, count), "two": partial(rof, b, weight)}
            times = best_times(calls | {"one": partial(rof, b, weight, threads=1)}, 4)
            ratios = (f"{times['peer'] / times[name]:.1f}×" for name in ("two", "one"))
            solved = f"{rof(b, weight).iterations}, {times['two']:.4f} s"
            rows.append(
                [
                    "×".join(map(str, shape)),
                    bits,
                    f"{count}, {times['peer']:.2f} s",
                    solved,
                    *ratios,
                ]
            )
    show(["Shape", "Bits", "Chambolle", "fast", "Speed-up", "On one thread"], rows)


def against_peers(options: Namespace) -> None:
    methods = {
        "scikit-image Chambolle": chambolle,
        "PyProximal primal-dual": pyproximal_primal_dual,
        "dr, 2 threads": ours("dr", 2),
        "pd, 2 threads": ours("pd", 2),
        "fast, 1 thread": ours("fast", 1),
        "fast, 2 threads": ours("fast", 2),
    }
    b = picture((1024, 1024))
    compare(b, methods, {"scikit-image Bregman, defaults": partial(denoise_tv_bregman, b)}, 3)

    exact = rof(b, tol=3e-5).image
    calls, errors = {}, {}
    for name, method in methods.items():
        for count in (2, 4, 8, 16, 32, 64):
            calls[name, count] = partial(method, b, count)
            errors[name, count] = rms(method(b, count), exact)
            if errors[name, count] < ACCURACY / 4:
                break
    times = best_times(calls, 4)
    figure, ((plot,),) = new_figure(1, 1, (7, 4.4))
    for name in methods:
        points = [key for key in calls if key[0] == name]
        plot.loglog([times[p] for p in points], [errors[p] for p in points], ".-", label=name)
    plot.axhline(ACCURACY, color="grey", linestyle=":")
    plot.set(
        xlabel="seconds",
        ylabel="RMS distance to the minimiser",
        title=f"ROF, λ2 = {WEIGHT}, 1024×1024",
    )
    plot.legend()
    save_figure(figure, options.out / "error-against-time.png")


def smoothing(options: Namespace) -> None:
    b = picture((1024, 1024))
    calls = {weight: partial(rof, b, weight) for weight in (0.01, 0.035, 0.1, 0.3)}
    show(
        ["λ2", "Iterations", "Seconds"],
        ([w, calls[w]().iterations, f"{t:.3f}"] for w, t in best_times(calls).items()),
    )


def scaling(options: Namespace) -> None:
    for solver, sides, rounds in (
        ("fast", (1024, 1009, 2003, 4096, 6329), 5),
        ("pd", (1024, 1009, 2003, 4001), 1),
    ):
        lambdas = (0, WEIGHT, 0, np.inf) if solver == "fast" else PAPER_LAMBDAS
        calls = {
            side: partial(mtdenoise.solve, picture((side, side)), lambdas, solver=solver)
            for side in sides
        }
        each = {
            side: seconds / side**2 * 1e9 for side, seconds in best_times(calls, rounds).items()
        }
        show(
            [f"Side, {solver}", "ns per pixel", "Against the least"],
            ([s, f"{t:.1f}", f"{t / min(each.values()):.2f}×"] for s, t in each.items()),
        )


def volume(options: Namespace) -> None:
    b = picture((256, 256, 256))
    methods = {"scikit-image Chambolle": chambolle, "fast, 2 threads": ours("fast", 2)}
    compare(b, methods, {"fast, 2 threads, to a proven 1e-3": lambda: rof(b, threads=2).image}, 2)
