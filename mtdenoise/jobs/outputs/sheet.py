"""The before-and-after sheet: the whole picture, a zoomed crop, and what was removed."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from mtdenoise.core.arrays import Array
from mtdenoise.files import registry
from mtdenoise.files.convert import convert
from mtdenoise.files.picture import Page, Picture, Saving, plain_page
from mtdenoise.restore.noise.fill import Limits
from .preview import ShownPlane, black_and_white, middle_plane, shown

# In pixels. These must not change: an earlier sheet is recognised by them.
PANEL = 480
MARGIN = 8
CAPTION = 26
WIDTH = 3 * (PANEL + MARGIN) + MARGIN
SHOWN_DEVIATION = 0.12
"""What was removed is magnified to this share of white, which clips none of it."""
MOST_GAIN = 100
NEARLY_WHITE = 0.9
"""Lossy formats keep the paper of a sheet, on average, at least this light."""


@dataclass(frozen=True)
class Display:
    """The stored values that are black and white, and how much what was removed is magnified."""

    black: float
    white: float
    gain: int

    def images(self, before: Array, after: Array) -> list[Image.Image]:
        """One for each column of the sheet."""
        before, after = ((a - self.black) / (self.white - self.black) for a in (before, after))
        removed = 0.5 + self.gain * np.nan_to_num(before - after)
        return [_image(fractions) for fractions in (before, after, removed)]


def _image(fractions: Array) -> Image.Image:
    levels = np.rint(np.nan_to_num(fractions, nan=0.5).clip(0, 1) * 255).astype(np.uint8)
    return Image.fromarray(levels[..., 0] if levels.shape[-1] == 1 else levels).convert("RGB")


def _overviews(
    planes: tuple[ShownPlane, ShownPlane], display: Display, scale: float
) -> list[Image.Image]:
    """Each band is shrunk as it is read, to no less than twice the panel's size."""
    step, (height, width) = max(int(1 / scale / 2), 1), planes[0].shape
    strips = [
        [np.asarray(image.reduce(step)) for image in display.images(*pair)]
        for pair in zip(*(plane.bands(step) for plane in planes), strict=True)
    ]
    size = (max(round(width * scale), 1), max(round(height * scale), 1))
    method = Image.Resampling.LANCZOS if scale < 1 else Image.Resampling.NEAREST
    columns = zip(*strips, strict=True)
    return [Image.fromarray(np.concatenate(column)).resize(size, method) for column in columns]


def write_comparison(
    noisy: Page, result: Page, fill: Limits, orientation: int, path: Path, suffix: str
) -> None:
    planes = ShownPlane(noisy, fill=fill), ShownPlane(result, result.factor, fill)
    before, after = (plane.sample() for plane in planes)
    black, white = black_and_white(noisy, after)
    removed = np.nan_to_num((before - after) / (white - black)).std()
    display = Display(black, white, int(np.clip(SHOWN_DEVIATION / (removed or 1), 1, MOST_GAIN)))

    scale = PANEL / max(planes[0].shape)
    zoom = min(max(4, round(4 * scale)), PANEL)
    side = min(PANEL // zoom, *planes[0].shape)
    top, left = _busiest(planes[1], side, white - black)
    crops = (plane.read(slice(top, top + side), slice(left, left + side)) for plane in planes)
    details = [
        image.resize((side * zoom, side * zoom), Image.Resampling.NEAREST)
        for image in display.images(*crops)
    ]
    overviews = _overviews(planes, display, scale)
    for overview in overviews:
        corners = [scale * at for at in (left, top, left + side, top + side)]
        ImageDraw.Draw(overview).rectangle(corners, outline="yellow")
    overviews, details = (
        [Image.fromarray(shown(np.asarray(image), orientation)) for image in row]
        for row in (overviews, details)
    )
    labels = ("Before", "After", f"Removed, x{display.gain}")
    sheet = _laid_out(overviews, details, labels, f"Detail at {zoom}00%")
    name = registry.format_named(suffix) or "png"
    picture = Picture("png", (plain_page(np.asarray(sheet)),))
    registry.write(convert(picture, name), path, Saving())


def _laid_out(
    overviews: list[Image.Image], details: list[Image.Image], labels: tuple[str, ...], caption: str
) -> Image.Image:
    lower = overviews[0].height + 2 * CAPTION
    sheet = Image.new("RGB", (WIDTH, lower + details[0].height + MARGIN), "white")
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(15)
    for column, label in enumerate(labels):
        x = MARGIN + column * (PANEL + MARGIN)
        sheet.paste(overviews[column], (x, CAPTION))
        sheet.paste(details[column], (x, lower))
        draw.text((x, 5), label, "black", font)
        draw.text((x, lower - CAPTION + 5), caption, "black", font)
    return sheet


def is_comparison(path: Path) -> bool:
    """Whether a file has a sheet's width and white gutters, and a caption over each panel."""
    page = registry.read(path, max_pixels=WIDTH * WIDTH).pages[0]
    if page.size("X") != WIDTH or page.planes != 1 or page.size("Y") <= 2 * CAPTION:
        return False
    grey = middle_plane(page).mean(axis=-1)
    white = grey[0, 0]
    starts = range(0, WIDTH, PANEL + MARGIN)
    gutters = [grey[:, x : x + MARGIN] for x in starts]
    captions = [grey[:CAPTION, x : x + PANEL] for x in starts[:-1]]
    blank = all(area.mean() > NEARLY_WHITE * white for area in gutters + captions)
    return blank and all(caption.min() < white / 2 for caption in captions)


def _busiest(plane: ShownPlane, side: int, unit: float) -> tuple[int, int]:
    """The top left corner of the square with the most contrast, where lost detail would show."""

    def contrast(corner: tuple[int, int]) -> float:
        square = plane.read(*(slice(start, start + side) for start in corner))
        return float(np.nan_to_num(square / unit).mean(axis=-1).std())

    tops, lefts = (np.linspace(0, length - side, 9, dtype=int).tolist() for length in plane.shape)
    return max(((top, left) for top in tops for left in lefts), key=contrast)
