"""The before-and-after sheet: the whole picture, a zoomed crop, and what was removed."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ..arrays.layout import Layout, parts
from ..arrays.samples import read_block
from ..arrays.types import Array, whole
from ..files import formats
from ..files.convert import convert, upright
from ..files.fitting import display_range
from ..files.picture import Page, Picture, Saving, plain_page
from .pages import Restored

# In pixels. These must not change: an earlier sheet is recognised by them.
PANEL = 480
MARGIN = 8
CAPTION = 26
WIDTH = 3 * (PANEL + MARGIN) + MARGIN
LARGEST = 6000
"""A plane with a longer side is shown by its middle."""
SHOWN_DEVIATION = 0.12
"""What was removed is magnified to this share of white, which clips none of it."""
MOST_GAIN = 100
NEARLY_WHITE = 0.9
"""Lossy formats keep the paper of a sheet, on average, at least this light."""


def middle_plane(page: Page, orientation: int = 1) -> Array:
    """(row, column, colour) as upright floats in stored units, with NaN for what is missing."""
    layout, shape = page.layout, page.pixels.shape
    part = next(part for part in parts(layout, shape, couple=False) if part.group is not None)
    sizes = [shape[axis] for axis in layout.space]
    sides = [1] * (len(sizes) - 2) + [min(n, LARGEST) for n in sizes[-2:]]
    region = tuple(
        slice((n - side) // 2, (n + side) // 2) for n, side in zip(sizes, sides, strict=True)
    )
    block = read_block(page.samples, layout, part, region)
    values = block.raw.astype(np.result_type(block.raw.dtype, np.float32))
    if block.missing is not None:
        values[block.missing] = np.nan
    plane = np.moveaxis(values.reshape(part.channels, -1, sides[-1]), 0, -1)
    return whole(upright(Page(plane, Layout("YXS")), orientation).pixels)


def black_and_white(page: Page, plane: Array) -> tuple[float, float]:
    """The stored values to show as black and white. Deep data are stretched to what they use."""
    dtype, present = page.pixels.dtype, plane[np.isfinite(plane)]
    if dtype.kind == "f":
        ends = display_range(plane)
    elif dtype.itemsize == 1 or not present.size:
        ends = page.layout.limits(dtype)
    else:
        low, high = np.percentile(present, [0.1, 99.9])
        ends = (low, max(high, low + 1))
    return ends[::-1] if page.mode in ("inverse", "cmyk") else ends


def _image(fractions: Array) -> Image.Image:
    levels = np.rint(np.nan_to_num(fractions, nan=0.5).clip(0, 1) * 255).astype(np.uint8)
    return Image.fromarray(levels[..., 0] if levels.shape[-1] == 1 else levels).convert("RGB")


def write_comparison(restored: Restored, orientation: int, path: Path, suffix: str) -> None:
    before, after = (middle_plane(page, orientation) for page in (restored.noisy, restored.result))
    after /= restored.storage.factor
    black, white = black_and_white(restored.noisy, after)
    before, after = ((plane - black) / (white - black) for plane in (before, after))
    removed = np.nan_to_num(before - after)
    gain = int(np.clip(SHOWN_DEVIATION / (removed.std() or 1), 1, MOST_GAIN))
    images = [_image(plane) for plane in (before, after, 0.5 + gain * removed)]

    width, height = images[0].size
    scale = PANEL / max(width, height)
    size = (max(round(width * scale), 1), max(round(height * scale), 1))
    zoom = min(max(4, round(4 * scale)), PANEL)
    side = min(PANEL // zoom, width, height)
    left, top = _busiest(np.nan_to_num(after).mean(axis=-1), side)
    sheet = Image.new("RGB", (WIDTH, size[1] + side * zoom + 2 * CAPTION + MARGIN), "white")
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(15)
    for column, (image, label) in enumerate(
        zip(images, ("Before", "After", f"Removed, x{gain}"), strict=True)
    ):
        x, y = MARGIN + column * (PANEL + MARGIN), size[1] + 2 * CAPTION
        sheet.paste(
            image.resize(size, Image.Resampling.LANCZOS if scale < 1 else Image.Resampling.NEAREST),
            (x, CAPTION),
        )
        crop = image.crop((left, top, left + side, top + side))
        sheet.paste(crop.resize((side * zoom, side * zoom), Image.Resampling.NEAREST), (x, y))
        corner = np.array([x + left * scale, CAPTION + top * scale])
        draw.rectangle([*corner, *(corner + side * scale)], outline="yellow")
        draw.text((x, 5), label, "black", font)
        draw.text((x, y - CAPTION + 5), f"Detail at {zoom}00%", "black", font)
    name = formats.format_named(suffix) or "png"
    picture = Picture("png", (plain_page(np.asarray(sheet)),))
    formats.write(convert(picture, name), path, Saving())


def is_comparison(path: Path) -> bool:
    """Whether a file has a sheet's width and white gutters, and a caption over each panel."""
    page = formats.read(path, max_pixels=WIDTH * WIDTH).pages[0]
    if page.size("X") != WIDTH or page.planes != 1 or page.size("Y") <= 2 * CAPTION:
        return False
    grey = middle_plane(page).mean(axis=-1)
    white = grey[0, 0]
    starts = range(0, WIDTH, PANEL + MARGIN)
    gutters = [grey[:, x : x + MARGIN] for x in starts]
    captions = [grey[:CAPTION, x : x + PANEL] for x in starts[:-1]]
    blank = all(area.mean() > NEARLY_WHITE * white for area in gutters + captions)
    return blank and all(caption.min() < white / 2 for caption in captions)


def _busiest(grey: Array, side: int) -> tuple[int, int]:
    """The corner of the square with the most contrast, where lost detail would show."""
    height, width = grey.shape
    corners = [
        (x, y)
        for y in np.linspace(0, height - side, 9, dtype=int)
        for x in np.linspace(0, width - side, 9, dtype=int)
    ]
    x, y = max(corners, key=lambda c: float(grey[c[1] : c[1] + side, c[0] : c[0] + side].std()))
    return int(x), int(y)
