"""Fitting a picture to a format, with a warning for all that is lost."""

import io
import re
from dataclasses import replace

import numpy as np
from PIL import Image

from ..arrays.types import Array, whole
from .formats import FORMATS, Format
from .picture import FileError, Metadata, Page, Picture, check_size, plain_page
from .pillow import EXIF_HEADER, ORIENTATION

LONGEST_SIDE = {"jpeg": 65_500, "webp": 16_383, "gif": 65_535}


def check_fits(picture: Picture, name: str, max_pixels: int) -> None:
    """Refuse, before any work, a conversion that would drop pages or channels."""
    form, page, label = FORMATS[name], picture.pages[0], name.upper()
    if name == "tiff":
        if picture.native is None or picture.format != name:
            for page in picture.pages:
                if not re.fullmatch("[^YXS]*(YXS?|SYX)", page.layout.axes):
                    raise FileError(f"has the axes {page.layout.axes}, which a TIFF cannot hold")
        return
    if name == picture.format == "zarr" and picture.native:
        return
    planes = sum(page.planes for page in picture.pages)
    several = (
        len(picture.pages) > 1
        if form.bits is None
        else planes > 1 and not (form.animates and picture.durations)
    )
    if several:
        raise FileError(f"holds {planes} images, which one {label} cannot; use --format tiff")
    if form.bits is not None:
        colours = page.size("S") - (page.layout.alpha is not None)
        if colours != {"rgb": 3, "cmyk": 4}.get(page.mode, 1):
            raise FileError(
                f"has {page.size('S')} channels, which {label} cannot hold; use --format tiff"
            )
        if max(page.size("Y"), page.size("X")) > LONGEST_SIDE.get(name, 1 << 31):
            raise FileError(
                f"has a side of over {LONGEST_SIDE[name]:,} pixels, which {label} cannot hold"
            )
        check_size(page.size("Y") * page.size("X"), max_pixels)


def convert(picture: Picture, name: str, strip: bool = False) -> Picture:
    """The picture as `name` can hold it."""
    form, notes, metadata = FORMATS[name], list(picture.warnings), picture.metadata
    same = name == picture.format
    pages = list(picture.pages)
    if not same:
        # Formats differ in whether viewers heed the tag, so the pixels themselves are turned.
        if metadata.orientation != 1:
            pages = [upright(page, metadata.orientation) for page in pages]
            metadata = _upright_metadata(metadata)
        lost = [
            key.upper()
            for key in ("icc", "exif", "xmp")
            if getattr(metadata, key) and key not in form.keeps
        ]
        if lost and not strip:
            notes.append(f"{name.upper()} cannot hold its {', '.join(lost)}")
        if pages[0].layout.nodata is not None and name != "tiff":
            notes.append(f"{name.upper()} cannot mark its no-data value")
        if name == "tiff" or form.bits:
            pages = [_fitted(page, name, form, metadata, notes) for page in pages]
    elif name in ("avif", "heic"):
        pages = [_fitted(page, name, form, metadata, notes) for page in pages]
    if (
        metadata.icc
        and _profile_model(metadata.icc)
        not in (None, "rgb" if name == "webp" else pages[0].mode.replace("inverse", "grey"))
        and not (same and picture.native)
    ):
        metadata = replace(metadata, icc=None)
        notes.append("its ICC profile is for another colour model, and is not kept")
    if strip:
        metadata = _stripped(metadata)
    return replace(
        picture,
        format=name,
        pages=tuple(pages),
        metadata=metadata,
        native=picture.native if same else None,
        warnings=tuple(dict.fromkeys(notes)),
    )


def _profile_model(icc: bytes) -> str | None:
    return {b"RGB ": "rgb", b"GRAY": "grey", b"CMYK": "cmyk"}.get(icc[16:20])


def _stripped(metadata: Metadata) -> Metadata:
    exif = Image.Exif()
    exif[ORIENTATION] = metadata.orientation
    turned = exif.tobytes().removeprefix(EXIF_HEADER) if metadata.orientation != 1 else None
    return Metadata(metadata.icc, turned, dpi=metadata.dpi, orientation=metadata.orientation)


def upright(page: Page, orientation: int) -> Page:
    pixels, (y, x) = whole(page.pixels), map(page.layout.axes.index, "YX")
    if orientation >= 5:
        pixels = pixels.swapaxes(y, x)
    flips = {1: (), 2: (x,), 3: (y, x), 4: (y,), 5: (), 6: (x,), 7: (y, x), 8: (y,)}[orientation]
    return replace(page, pixels=np.flip(pixels, flips))


def _upright_metadata(metadata: Metadata) -> Metadata:
    exif, xmp, dpi = metadata.exif, metadata.xmp, metadata.dpi
    if exif:
        # Patched where it lies, since maker notes hold offsets that rewriting would break.
        entry, one = (
            (b"\x12\1\3\0\1\0\0\0", b"\1\0")
            if exif[:2] == b"II"
            else (b"\1\x12\0\3\0\0\0\1", b"\0\1")
        )
        exif = re.sub(re.escape(entry) + b"..", lambda _: entry + one, exif, count=1, flags=re.S)
    if xmp:
        xmp = re.sub(rb"""(tiff:Orientation(?:=["']|>))\d""", rb"\g<1>1", xmp)
    if dpi and metadata.orientation >= 5:
        dpi = (dpi[1], dpi[0])
    return replace(metadata, exif=exif, xmp=xmp, dpi=dpi, orientation=1)


def _fitted(page: Page, name: str, form: Format, metadata: Metadata, notes: list[str]) -> Page:
    layout, dtype, label = page.layout, page.pixels.dtype, name.upper()
    low: float
    high: float
    low, high = (0, 1) if dtype.kind == "f" else layout.limits(dtype)
    ordinary = layout.key is None and (
        layout.peak is None or (name == "tiff" and (layout.peak + 1).bit_count() == 1)
    )
    if name == "tiff" and ordinary:
        return page
    frames = page.planes > 1
    pixels = whole(page.pixels)
    if "S" in layout.axes:
        pixels = np.moveaxis(pixels, layout.axes.index("S"), -1)
    pixels = pixels.reshape(*[-1] * frames, *map(page.size, "YXS"))
    has_alpha = layout.alpha is not None or layout.key is not None
    if layout.key is not None:
        pixels = np.concatenate(
            [pixels, ((pixels != layout.key).any(-1, keepdims=True) * high).astype(dtype)], -1
        )

    bits = 16 if (dtype.kind == "f" or high - low > 255) and form.bits != 8 else 8
    if dtype.kind == "f":
        low, high = display_range(pixels[..., : pixels.shape[-1] - has_alpha], layout.nodata)
        notes.append(f"floats from {low:.6g} to {high:.6g} became {bits}-bit integers for {label}")
    elif low or high >= 2**bits:
        depth = f"{int(high - low).bit_length()}-bit{' signed' * bool(low)}"
        notes.append(f"{depth} samples were scaled to {bits}-bit unsigned for {label}")
    top, stored = 2**bits - 1, np.dtype(f"u{bits // 8}")
    flatten = has_alpha and (not form.alpha or page.mode == "cmyk")
    if (
        (low, high) != (0, top)
        or dtype.kind == "f"
        or flatten
        or layout.premultiplied
        or page.mode == "inverse"
    ):
        values = (pixels.astype(np.result_type(dtype, np.float32)) - low) / (high - low)
        colour, alpha = (values[..., :-1], values[..., -1:]) if has_alpha else (values, None)
        if alpha is not None and dtype.kind == "f":
            alpha[...] = pixels[..., -1:]
        if alpha is not None and layout.premultiplied:
            np.divide(colour, alpha, out=colour, where=alpha > 0)
        if page.mode == "inverse":
            np.subtract(1, colour, out=colour)
        if alpha is not None and flatten:
            values = colour * alpha + (1 - alpha) * (page.mode != "cmyk")
            notes.append(f"{label} cannot hold its alpha, so it was laid over white")
        pixels = np.rint(np.nan_to_num(values).clip(0, 1) * top)
    pixels = pixels.astype(stored, copy=False)
    cmyk = page.mode == "cmyk"
    if cmyk and not form.cmyk:
        pixels, cmyk = _cmyk_to_rgb(pixels, metadata.icc), False
        notes.append(f"CMYK became 8-bit RGB for {label}")
    return plain_page(pixels[..., 0] if pixels.shape[-1] == 1 else pixels, frames=frames, cmyk=cmyk)


def display_range(values: Array, nodata: float | None = None) -> tuple[float, float]:
    """Black and white for floats: 0 and 1 if they lie about there, noise and all."""
    present = values[np.isfinite(values) & (values != nodata)]
    if not present.size or (present.min() > -1 and present.max() < 2):
        return 0.0, 1.0
    low, high = float(present.min()), float(present.max())
    return low, high if high > low else low + max(abs(low), 1)


def _cmyk_to_rgb(pixels: Array, icc: bytes | None) -> Array:
    from PIL import ImageCms

    shallow = pixels if pixels.itemsize == 1 else np.rint(pixels / 257).astype(np.uint8)
    image = Image.frombytes("CMYK", pixels.shape[1::-1], shallow.tobytes())
    if icc and _profile_model(icc) == "cmyk":
        srgb = ImageCms.createProfile("sRGB")
        return np.asarray(ImageCms.profileToProfile(image, io.BytesIO(icc), srgb, outputMode="RGB"))  # type: ignore[arg-type]
    return np.asarray(image.convert("RGB"))
