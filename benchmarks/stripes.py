"""`--stripes` beside two of algotom's filters, which get the best of several settings."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage

import mtdenoise
from mtdenoise.core.arrays import Array
from .measure import best_times, eight_bit, picture, show
from .quality import Pairs, read, score

SIZE, GRAIN = 8 / 255, 5 / 255
FADING = 40
"""Fading stripes are white noise, blurred along the columns by a Gaussian of this many rows."""

Method = Callable[[Array], Array]


def striped(clean: Array, fading: bool, rng: np.random.Generator) -> Array:
    field = rng.standard_normal(clean.shape if fading else (1, clean.shape[1]))
    if fading:
        field = ndimage.gaussian_filter1d(field, FADING, axis=0, mode="wrap")
    return eight_bit(clean + SIZE * field / field.std() + rng.normal(0, GRAIN, clean.shape))


def peers() -> dict[str, list[Method]]:
    from algotom.prep import removal

    sorting, wavelets = removal.remove_stripe_based_sorting, removal.remove_stripe_based_wavelet_fft
    return {
        "algotom, sorting": [partial(sorting, size=size) for size in (5, 11, 21, 41)],
        "algotom, wavelets": [
            partial(wavelets, level=level, size=size) for level in (3, 4, 5) for size in (1, 2, 4)
        ],
    }


def then_denoised(destripe: Method) -> Method:
    return lambda b: 255 * mtdenoise.denoise(destripe(b / np.float32(255))).clip(0, 1)


def table(options: Namespace) -> None:
    """Each is followed by a plain `denoise`, so that only the removal of stripes differs."""
    ours, methods = partial(mtdenoise.denoise, stripes="columns"), peers()
    folder = options.images / "texture"
    paths = sorted(folder.iterdir()) if folder.is_dir() else [options.images / "leaves.png"]
    pictures = [np.atleast_3d(read(path)).mean(axis=-1) for path in paths]
    rows = []
    for kind in ("Whole", "Fading"):
        rng = np.random.default_rng(1)
        pairs: Pairs = [(striped(c / 255, kind == "Fading", rng), c) for c in pictures]
        best = [max(score(then_denoised(m), pairs) for m in each) for each in methods.values()]
        scores = [score(mtdenoise.denoise, pairs), *best, score(ours, pairs)]
        rows.append([kind, *(f"{value:.2f}" for value in scores)])
    show(["Stripes", "Left in", *methods, "--stripes"], rows)

    rows = []
    for label, shape in (("1 MP", (1024, 1024)), ("12 MP", (3000, 4000))):
        for kind in ("whole", "fading"):
            b = striped(picture(shape, sigma=0), kind == "fading", np.random.default_rng(1))
            calls = {
                "ours": partial(ours, b),
                "rest": partial(mtdenoise.denoise, ours(b, strength=0)),
            }
            calls |= {name: partial(each[0], b / np.float32(255)) for name, each in methods.items()}
            times = best_times(calls, 2)
            added = times["ours"] - times["rest"]
            ratios = [added / times["rest"], *(times[name] / added for name in methods)]
            rows.append([f"{label}, {kind}", f"{added:.3f}", *(f"{r:.1f}×" for r in ratios)])
    show(
        ["Picture", "Seconds added", "Of the rest", *(f"Against {name}" for name in methods)], rows
    )
