"""Recognising pages with no stated axes that show one scene."""

from dataclasses import replace

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.layout import parts
from mtdenoise.core.arrays.regions import centred
from mtdenoise.core.arrays.samples import read_block
from mtdenoise.core.arrays.scales import box_mean
from mtdenoise.restore.inputs import Input

MIN_PAGES = 4
PAGES_COMPARED = 8
MAX_SIDE = 384
MIN_ALIKE_SHARE = 0.8
MIN_CORRELATION = 0.5
"""In one scene, each page's coarse detail correlates this well with the others'. Set by trial."""


def with_pages_as_frames(image: Input) -> Input:
    """Let the pages share one noise estimate, if they plainly show one scene."""
    axes, layout = image.layout.axes, image.layout
    if not image.axes_assumed or axes.replace("S", "") != "IYX" or image.shape[0] < MIN_PAGES:
        return image
    pages = [part for part in parts(layout, image.shape, False) if not any(part.origin[1:])]
    middle = centred(layout.space_of(image.shape), (MAX_SIDE, MAX_SIDE))
    chosen = np.linspace(0, len(pages) - 1, min(len(pages), PAGES_COMPARED), dtype=int)
    blocks = (read_block(image.samples, layout, pages[at], middle) for at in chosen)
    details = np.array([_coarse_detail(block.floats().mean(axis=0)) for block in blocks])
    others = details.sum(axis=0) - details
    are_alike = np.sum(details * others, axis=1) > MIN_CORRELATION * np.linalg.norm(others, axis=1)
    if are_alike.mean() < MIN_ALIKE_SHARE:
        return image
    return replace(image, layout=replace(layout, axes=axes.replace("I", "T")))


def _coarse_detail(plane: Array) -> Array:
    """Return a band-pass of the plane, as a vector of length 1, or 0 if it is blank."""
    plane = np.nan_to_num(plane)
    smooth = box_mean(plane / (np.abs(plane).max() or 1), 7)
    detail = (smooth - box_mean(smooth, 21)).ravel()
    return np.asarray(detail / (np.linalg.norm(detail) or 1))
