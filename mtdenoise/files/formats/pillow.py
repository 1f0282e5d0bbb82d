"""What goes through Pillow as it is: WebP, GIF, BMP, AVIF and HEIC, and helpers for the rest."""

import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import Image

from mtdenoise.core.arrays import Array, whole
from mtdenoise.files.metadata import losses
from mtdenoise.files.metadata.markup import true_xmp
from mtdenoise.files.metadata.previews import exif_without_preview
from mtdenoise.files.metadata.records import NO_ROOM, with_history
from mtdenoise.files.picture import (
    FileError,
    Metadata,
    Picture,
    Saving,
    check_size,
    plain_page,
    unsupported,
)

ORIENTATION = 274
EXIF_HEADER = b"Exif\0\0"
QUALITY = 95
XMP_KEY = "XML:com.adobe.xmp"
UNSPECIFIED, SRGB_PRIMARIES, SRGB_LIKE_TRANSFERS = 2, 1, (1, 6, 13)
COLOUR_BOX = b"colrnclx"
"""In AVIF and HEIC, the primaries and the transfer function follow this, in 16 bits each."""
AUXILIARY = {b"tmap": "gain map", b"aux:hdrgainmap": "gain map", b"auxiliary:depth": "depth map"}
AUXILIARY |= {b"hevc:2015:auxid:2": "depth map"}

# --max-pixels takes the place of Pillow's own limit.
Image.MAX_IMAGE_PIXELS = None


def _pillow_name(name: str) -> str:
    if name == "heic":
        import pillow_heif

        pillow_heif.register_heif_opener()
    return {"heic": "HEIF", "pnm": "PPM"}.get(name, name.upper())


@contextmanager
def opened(path: Path | BinaryIO, name: str, max_pixels: int) -> Iterator[Image.Image]:
    """The image, once its header has passed the size limit."""
    with warnings.catch_warnings():
        # They are about odd metadata, which is copied as bytes anyway.
        warnings.simplefilter("ignore")
        with Image.open(path, formats=[_pillow_name(name)]) as image:
            check_size(image.width * image.height, max_pixels)
            if name != "jpeg":
                check_size(image.width * image.height * getattr(image, "n_frames", 1), max_pixels)
            yield image


def pixels_of(image: Image.Image) -> Array:
    """The samples, with palettes and single bits expanded."""
    if image.mode in ("P", "PA", "1"):
        plain = "L" if image.mode == "1" or _has_grey_palette(image) else "RGB"
        image = image.convert(plain + "A" * image.has_transparency_data)
    return np.asarray(image)


def _has_grey_palette(image: Image.Image) -> bool:
    """A palette's profile is one for RGB, which a grey picture could not keep."""
    colours = np.reshape(image.getpalette() or [], (-1, 3))
    return bool((colours == colours[:, :1]).all()) and not image.info.get("icc_profile")


def metadata_of(image: Image.Image) -> Metadata:
    exif, xmp, dpi = (image.info.get(key) for key in ("exif", "xmp", "dpi"))
    comment = image.info.get("comment")
    text = {key: str(value) for key, value in getattr(image, "text", {}).items() if key != XMP_KEY}
    if isinstance(comment, bytes):
        text["Comment"] = comment.decode("latin-1")
    try:
        orientation = image.getexif().get(ORIENTATION, 1)
    except (SyntaxError, ValueError, OSError):
        orientation = 1
    return Metadata(
        image.info.get("icc_profile") or None,
        exif_without_preview(exif.removeprefix(EXIF_HEADER)) if exif else None,
        true_xmp(xmp.encode() if isinstance(xmp, str) else xmp) or None,
        (float(dpi[0]), float(dpi[1])) if dpi and min(dpi) > 0 else None,
        int(orientation) if orientation in range(1, 9) else 1,
        text,
    )


def signalling(primaries: int, transfer: int) -> tuple[int, int] | None:
    """The codes, unless they say no more than viewers assume."""
    usual = primaries in (SRGB_PRIMARIES, UNSPECIFIED) and transfer in (
        *SRGB_LIKE_TRANSFERS,
        UNSPECIFIED,
    )
    return None if usual else (primaries, transfer)


def read_frames(image: Image.Image, name: str) -> Picture:
    """Every frame, as it is displayed."""
    count = getattr(image, "n_frames", 1)
    frames = [pixels_of(image)]
    if count == 1:
        page = replace(plain_page(frames[0]), one_bit=image.mode == "1")
        return Picture(name, (page,), metadata_of(image))
    # GIF counts repeats, and plays once with no count; the others count plays.
    loop = image.info.get("loop", int(name == "gif"))
    loop += name == "gif" and bool(image.info.get("loop"))
    exif_and_text = metadata_of(image)
    frames, durations = [], []
    for index in range(count):
        image.seek(index)
        transparent = image.has_transparency_data
        frames.append(
            np.asarray(
                image.convert(Image.getmodebase(image.mode).replace("P", "RGB") + "A" * transparent)
            )
        )
        durations.append(image.info.get("duration", 0))
    if len({frame.shape[:2] for frame in frames}) > 1:
        raise FileError("holds several images of different sizes; split it first")
    if len({frame.shape for frame in frames}) > 1:
        frames = [np.asarray(Image.fromarray(frame).convert("RGBA")) for frame in frames]
    page = plain_page(np.stack(frames), frames=True)
    return Picture(name, (page,), exif_and_text, durations=tuple(durations), loop=loop)


def read(path: Path, name: str, max_pixels: int) -> Picture:
    with opened(path, name, max_pixels) as image:
        picture = read_frames(image, name)
        depth = image.info.get("bit_depth", 8)
    with open(path, "rb") as file:
        head = file.read() if name == "webp" else file.read(1 << 16)
    if name == "webp":
        return replace(picture, native="lossy" if _is_lossy_webp(head) else None)
    if name == "bmp" and head[70:74] == b"DEBM":
        return replace(picture, stale={losses.ICC})
    if name in ("avif", "heic"):
        boxes = head.partition(b"mdat")[0]
        codes = boxes.partition(COLOUR_BOX)[2][:4]
        cicp = signalling(*struct.unpack(">HH", codes)) if codes else None
        stale = {what for mark, what in AUXILIARY.items() if mark in boxes}
        picture = replace(picture, metadata=replace(picture.metadata, cicp=cicp), stale=stale)
    if name == "avif" and (at := head.find(b"av1C")) >= 0 and head[at + 6] & 0x40:
        depth = 12 if head[at + 6] & 0x20 else 10
    return picture if depth <= 8 else _deepened(picture, path, depth)


def _is_lossy_webp(data: bytes) -> bool:
    at = 12
    while at < len(data) and (kind := data[at : at + 4]) not in (b"VP8 ", b"VP8L"):
        size = int.from_bytes(data[at + 4 : at + 8], "little")
        # A frame of an animation holds its own chunks, after a header of 16 bytes.
        at += 8 + (16 if kind == b"ANMF" else size + size % 2)
    return data[at : at + 4] == b"VP8 "


def _deepened(picture: Picture, path: Path, depth: int) -> Picture:
    """Read again, with a library that does not cut the samples to 8 bits."""
    if picture.durations:
        raise unsupported(picture.format, f"an animation of {depth} bits")
    if picture.format == "avif":
        import imagecodecs

        page = plain_page(imagecodecs.avif_decode(path.read_bytes()), peak=2**depth - 1)
    else:
        import pillow_heif

        page = plain_page(np.array(pillow_heif.open_heif(path, convert_hdr_to_8bit=False)))
    return replace(picture, pages=(page,))


def metadata_options(metadata: Metadata) -> dict[str, Any]:
    """The metadata as arguments to Pillow's `save`."""
    options = {
        "icc_profile": metadata.icc,
        "exif": metadata.exif and EXIF_HEADER + metadata.exif,
        "xmp": metadata.xmp,
        "dpi": metadata.dpi,
        "comment": metadata.text.get("Comment", "").encode("latin-1", "replace"),
    }
    return {key: value for key, value in options.items() if value}


def with_comments(metadata: Metadata, comments: tuple[str, ...]) -> Metadata:
    lines = filter(None, [metadata.text.get("Comment"), *comments])
    return replace(metadata, text=metadata.text | {"Comment": "\n".join(lines)})


def write(picture: Picture, path: Path, saving: Saving) -> list[str]:
    name, pixels = picture.format, whole(picture.pages[0].pixels)
    images = [Image.fromarray(frame) for frame in (pixels if picture.durations else [pixels])]
    metadata, notes = picture.metadata, []
    if name == "gif":
        metadata = with_comments(metadata, saving.records)
    elif saving.records and (xmp := with_history(metadata.xmp, saving.records)):
        metadata = replace(metadata, xmp=xmp)
    elif saving.records:
        notes.append(NO_ROOM)
    options = metadata_options(metadata)
    quality = QUALITY if saving.quality is None else saving.quality
    if name == "bmp" and images[0].has_transparency_data:
        import imagecodecs

        # Pillow would write the alpha where no reader looks for it.
        ppm = {"ppm": round(picture.metadata.dpi[0] / 0.0254)} if picture.metadata.dpi else {}
        path.write_bytes(imagecodecs.bmp_encode(np.asarray(images[0].convert("RGBA")), **ppm))
        return []
    if name == "bmp" and picture.pages[0].fits_one_bit():
        images = [Image.fromarray(pixels > 0)]
    if name == "gif":
        reduced = [_with_palette(image) for image in images]
        images = [image for image, _ in reduced]
        notes += ["reduced to the 256 colours of a GIF; --format png keeps them all"] * any(
            lost for _, lost in reduced
        )
        options |= {"disposal": 2 if picture.pages[0].layout.alpha else 1, "optimize": False}
    elif name == "webp":
        lossless = saving.quality is None and picture.native != "lossy"
        options |= {"lossless": lossless, "exact": True, "quality": 50 if lossless else quality}
    elif name in ("avif", "heic"):
        options |= {"quality": quality} | (
            {"subsampling": "4:4:4"} if name == "avif" else {"chroma": 444}
        )
    if picture.durations:
        options |= {"save_all": True, "append_images": images[1:]}
        options["duration"] = [round(duration) for duration in picture.durations]
        if name != "gif" or picture.loop != 1:
            options["loop"] = max(picture.loop - (name == "gif"), 0)
    images[0].save(path, _pillow_name(name), **options)
    if picture.metadata.cicp:
        _signal(path, picture.metadata.cicp)
    if picture.durations:
        with Image.open(path) as written:
            if (merged := len(images) - getattr(written, "n_frames", 1)) > 0:
                notes.append(f"{merged} repeated frames were merged into longer ones")
    return notes


def _signal(path: Path, cicp: tuple[int, int]) -> None:
    """Put the codes in the colour box, where Pillow writes sRGB's. It outranks the coded stream."""
    before, box, after = path.read_bytes().partition(COLOUR_BOX)
    if not box:
        raise FileError("has colour signalling that cannot be written; use --format png")
    path.write_bytes(before + box + struct.pack(">HH", *cicp) + after[4:])


def _with_palette(image: Image.Image) -> tuple[Image.Image, bool]:
    """The image in 256 colours without dither, and whether that changed it."""
    rgba = np.asarray(image.convert("RGBA"))
    hidden = rgba[..., 3] < 128
    room = 256 - bool(hidden.any())
    colours, inverse = np.unique(
        rgba[~hidden][:, :3] @ np.array([1 << 16, 1 << 8, 1]), return_inverse=True
    )
    indices = np.full(hidden.shape, 255, np.uint8)
    if len(colours) <= room:
        palette = (colours[:, None] >> np.array([16, 8, 0]) & 255).ravel().tolist()
        indices[~hidden] = inverse
    else:
        reduced = Image.fromarray(rgba[~hidden][None, :, :3]).quantize(
            room, dither=Image.Dither.NONE
        )
        palette = reduced.getpalette()
        indices[~hidden] = np.asarray(reduced)[0]
    result = Image.fromarray(indices)
    result.putpalette(palette + [0] * (768 - len(palette)))
    if hidden.any():
        result.info["transparency"] = 255
    return result, len(colours) > room or bool((rgba[..., 3] % 255).any())
