"""Grids of labelled pictures."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mtdenoise.core.arrays.types import Array
from mtdenoise.jobs.outputs.plot import new_figure, plain


def picture_grid(
    panels: Sequence[tuple[str, Array]],
    columns: int,
    inches: float = 2.2,
    marked: int | None = None,
) -> Any:
    """A figure of pictures whose values run from 0 to 1. The `marked` one gets a frame."""
    height, width = panels[0][1].shape[:2]
    lines = max(title.count("\n") for title, _ in panels) + 1
    tall = inches * min(max(height / width, 0.3), 1.6) + 0.2 * lines
    figure, axes = new_figure(-(-len(panels) // columns), columns, (inches, tall))
    for plot in axes.flat[len(panels) :]:
        plot.set_axis_off()
    for index, (plot, (title, values)) in enumerate(zip(axes.flat, panels, strict=False)):
        shown = np.nan_to_num(values, nan=0.5).clip(0, 1)
        plot.imshow(
            shown[..., 0] if shown.shape[2:] == (1,) else shown, cmap="gray", vmin=0, vmax=1
        )
        plot.set(xticks=[], yticks=[])
        best = index == marked
        plot.set_title(
            plain(title),
            fontsize=10,
            color="C3" if best else "black",
            weight="bold" if best else "normal",
        )
        for spine in plot.spines.values():
            spine.set(visible=best, color="C3", linewidth=4)
    return figure
