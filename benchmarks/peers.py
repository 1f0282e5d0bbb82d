"""Blind `denoise` beside OpenCV, BM3D and BM4D: speed, and quality against time."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

from mtdenoise.core.arrays import Array
from mtdenoise.jobs.outputs.plot import new_figure, save_figure
from .measure import best_times, eight_bit, picture, show
from .quality import block_matching, chambolle, opencv, ours, score, sets, tuned

SIGMA = 0.05
MISSING = 'BM3D and BM4D are left out; pip install ".[peers]" adds them.'


def speed(options: Namespace) -> None:
    """BM3D and BM4D take a corner of the picture, since they would need minutes for it all."""
    rows = []
    for label, shape, colour, corner in (
        ("4 MP grey", (2048, 2048), False, 512),
        ("4 MP colour", (2048, 2048), True, 512),
        ("192³", (192, 192, 192), False, 64),
    ):
        b = eight_bit(picture(shape, colour, SIGMA))
        part = b[(slice(corner),) * len(shape)]
        calls: dict[str, Callable[[], object]] = {
            "plain": partial(ours, b),
            "thorough": partial(ours, b, thorough=True),
        }
        if len(shape) == 2:
            calls["OpenCV"] = partial(opencv(255 * SIGMA), b)
        times = best_times(calls, 2)
        if find_spec("bm3d"):
            slow = best_times({0: partial(block_matching(SIGMA), part)}, 1)[0]
            times["BM"] = slow * b.size / part.size
        for call in ("plain", "thorough"):
            peers = (
                f"{times[n] / times[call]:.1f}×" if n in times else "" for n in ("OpenCV", "BM")
            )
            of_plain = f"{times[call] / times['plain']:.1f}×"
            rows.append([label, call, f"{times[call]:.3f}", of_plain, *peers])
    show(["Picture", "Call", "Seconds", "Of plain", "Against OpenCV", "Against BM3D or BM4D"], rows)
    if not find_spec("bm3d"):
        print(MISSING)


def quality_against_time(options: Namespace) -> None:
    """One panel for each set of pictures with noise of 0.05."""
    chosen = [(name, pairs) for name, pairs in sets(options.images) if name.endswith(str(SIGMA))]
    chosen = [(name, pairs) for name, pairs in chosen if pairs[0][0].shape[2:] in ((), (3,))]
    figure, (plots,) = new_figure(1, len(chosen), (4.6, 3.9))
    for plot, (name, pairs) in zip(plots, chosen, strict=True):
        methods: dict[str, Callable[[Array], Array]] = {
            "mtdenoise": ours,
            "mtdenoise --thorough": partial(ours, thorough=True),
            "mtdenoise --model tv": partial(ours, model="tv"),
            "scikit-image, tuned": tuned(chambolle, pairs),
            "OpenCV, tuned": tuned(opencv, pairs),
        }
        if find_spec("bm3d"):
            methods["BM3D, told the noise"] = block_matching(SIGMA)
        megapixels = sum(b.shape[0] * b.shape[1] for b, _ in pairs) / 1e6
        for label, method in methods.items():
            scores: list[float] = []
            timed = {0: lambda m=method, p=pairs, s=scores: s.append(score(m, p))}
            seconds = best_times(timed, 1 if label.startswith("BM3D") else 2)[0]
            plot.semilogx(seconds / megapixels, scores[0], "o", label=label, markersize=9)
        plot.set(title=name, xlabel="seconds per megapixel", ylabel="PSNR, dB")
        plot.grid(alpha=0.3)
    plots[0].legend(loc="lower right", fontsize=8)
    save_figure(figure, options.out / "quality-against-time.png")
