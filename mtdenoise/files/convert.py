"""Fitting a picture to a format, with a warning for all that is lost."""

import io
import re
from dataclasses import replace

import numpy as np
from PIL import Image

from ..arrays.samples import Storage, is_nodata
from ..arrays.types import Array, Source, whole
from .formats import FORMATS, Format
from .markup import upright_xmp
from .picture import FileError, Metadata, Page, Picture, check_size, plain_page
from .pillow import EXIF_HEADER, ORIENTATION

JPEG_SEGMENT = 65_500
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
    if name == picture.format and picture.native and form.bits is None:
        return
    planes = sum(page.planes for page in picture.pages)
    several = (
        len(picture.pages) > 1
        if form.bits is None and name != "exr"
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


def check_holds(name: str, page: Page, storage: Storage) -> None:
    """Refuse a --dtype that the format cannot hold, or that would falsify the file's numbers."""
    bits, wanted = FORMATS[name].bits, storage.dtype
    if bits is not None and (wanted.kind != "u" or 8 * wanted.itemsize > bits):
        raise FileError(f"{name.upper()} cannot hold --dtype {wanted.name}; use --format tiff")
    if name == "exr" and wanted != np.float32:
        raise FileError(f"EXR cannot hold --dtype {wanted.name}; use float32")
    marked = page.layout.nodata is not None or (page.layout.key is not None and name == "tiff")
    if storage.factor != 1 and (page.calibrated or marked):
        raise FileError(f"has values that --dtype {wanted.name} would rescale; use float32")
    if page.layout.key is not None and wanted.kind == "f":
        raise FileError("has a transparent colour, which floats cannot mark; use --dtype uint16")


def convert(picture: Picture, name: str, strip: bool = False) -> Picture:
    """The picture as `name` can hold it. Its warnings say how the pixels had to change."""
    form, notes, metadata = FORMATS[name], list(picture.warnings), picture.metadata
    native = picture.native if name == picture.format else None
    pages = list(picture.pages)
    if name != picture.format and metadata.orientation != 1:
        # Formats differ in whether viewers heed the tag, so the pixels themselves are turned.
        pages = [upright(page, metadata.orientation) for page in pages]
        metadata = _upright_metadata(metadata)
    if name != picture.format or name in ("avif", "heic"):
        fits = name == "tiff" or form.bits
        pages = [_fitted(page, name, form, metadata, notes) if fits else page for page in pages]
    if native is None:
        metadata = _held(metadata, name, "rgb" if name == "webp" else pages[0].mode)
    if strip:
        metadata = _stripped(metadata)
    return replace(
        picture,
        format=name,
        pages=tuple(pages),
        metadata=metadata,
        native=native,
        durations=picture.durations if form.animates else (),
        warnings=tuple(dict.fromkeys(notes)),
        extras=picture.extras if native is not None else set(),
    )


def _held(metadata: Metadata, name: str, mode: str) -> Metadata:
    """What a new file of this format and colour mode can hold of the metadata."""
    fields = {key: getattr(metadata, key) for key in FORMATS[name].keeps}
    if fields.get("icc") and _profile_mode(fields["icc"]) not in (
        None,
        mode.replace("inverse", "grey"),
    ):
        del fields["icc"]
    if name != "png" and "text" in fields and set(fields["text"]) != {"Comment"}:
        del fields["text"]
    if name == "jpeg":
        sizes = {"text": len(metadata.text.get("Comment", ""))}
        sizes |= {"exif": len(metadata.exif or b""), "xmp": len(metadata.xmp or b"")}
        fields = {key: value for key, value in fields.items() if sizes.get(key, 0) <= JPEG_SEGMENT}
    return Metadata(**fields, orientation=metadata.orientation)


def _profile_mode(icc: bytes) -> str | None:
    return {b"RGB ": "rgb", b"GRAY": "grey", b"CMYK": "cmyk"}.get(icc[16:20])


def _stripped(metadata: Metadata) -> Metadata:
    exif = Image.Exif()
    exif[ORIENTATION] = metadata.orientation
    turned = exif.tobytes().removeprefix(EXIF_HEADER) if metadata.orientation != 1 else None
    return Metadata(
        metadata.icc, turned, dpi=metadata.dpi, orientation=metadata.orientation, cicp=metadata.cicp
    )


def upright(page: Page, orientation: int) -> Page:
    y, x = map(page.layout.axes.index, "YX")
    flips = {1: (), 2: (x,), 3: (y, x), 4: (y,), 5: (), 6: (x,), 7: (y, x), 8: (y,)}[orientation]

    def turned(source: Source) -> Array:
        return np.flip(whole(source).swapaxes(y, x) if orientation >= 5 else whole(source), flips)

    mask = None if page.mask is None else turned(page.mask)
    return replace(page, pixels=turned(page.pixels), mask=mask)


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
        xmp = upright_xmp(xmp)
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
    present = values[np.isfinite(values)]
    present = present if nodata is None else present[~is_nodata(present, nodata)]
    if not present.size or (present.min() > -1 and present.max() < 2):
        return 0.0, 1.0
    low, high = float(present.min()), float(present.max())
    return low, high if high > low else low + max(abs(low), 1)


def _cmyk_to_rgb(pixels: Array, icc: bytes | None) -> Array:
    from PIL import ImageCms

    shallow = pixels if pixels.itemsize == 1 else np.rint(pixels / 257).astype(np.uint8)
    image = Image.frombytes("CMYK", pixels.shape[1::-1], shallow.tobytes())
    if icc and _profile_mode(icc) == "cmyk":
        srgb = ImageCms.createProfile("sRGB")
        return np.asarray(ImageCms.profileToProfile(image, io.BytesIO(icc), srgb, outputMode="RGB"))  # type: ignore[arg-type]
    return np.asarray(image.convert("RGB"))
