"""PNG and APNG. Libraries code the pixels; the other chunks are copied byte for byte."""

import io
import logging
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image, PngImagePlugin

from ..arrays.types import Array, whole
from .picture import FileError, Metadata, Picture, Saving, plain_page
from .pillow import metadata_of, metadata_options, opened, read_frames

Chunk = tuple[bytes, bytes]

SIGNATURE = b"\x89PNG\r\n\x1a\n"
GREY, RGB, PALETTE, GREY_ALPHA, RGBA = 0, 2, 3, 4, 6
DISPLAY = {b"iCCP", b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI", b"pHYs", b"bKGD"}
DESCRIPTIVE = {b"tIME", b"sBIT", b"sPLT", b"pCAL", b"sCAL", b"sTER"}

# Real XMP packets and ICC profiles exceed Pillow's 1 MB.
PngImagePlugin.MAX_TEXT_CHUNK = PngImagePlugin.MAX_TEXT_MEMORY


def _chunks(data: bytes) -> Iterator[Chunk]:
    at, kind = len(SIGNATURE), b""
    while kind != b"IEND":
        size, kind = struct.unpack(">I4s", data[at : at + 8].ljust(8, b"\0"))
        end = at + 8 + size
        if end + 4 > len(data):
            raise FileError("is a truncated PNG")
        if zlib.crc32(data[at + 4 : end]) != int.from_bytes(data[end : end + 4]):
            raise FileError(
                f"is a corrupt PNG: chunk {kind.decode('latin-1')!a} fails its checksum"
            )
        yield kind, data[at + 8 : end]
        at = end + 4


def read(path: Path, name: str, max_pixels: int) -> Picture:
    with opened(path, name, max_pixels) as image:
        data = path.read_bytes()
        chunks = [chunk for chunk in _chunks(data) if chunk[0] not in (b"IDAT", b"fdAT")]
        first = dict(reversed(chunks))
        depth, kind = first[b"IHDR"][8:10]
        still = getattr(image, "n_frames", 1) == 1
        if depth == 16 and not still:
            raise FileError("is a 16-bit animation, which cannot be read without loss")
        picture = _read_deep(data, image, kind) if depth == 16 else read_frames(image, name)
        poster = bool(image.info.get("default_image")) and not still
    page = picture.pages[0]
    plain = still and kind in (GREY, RGB) and depth > 1
    if plain and depth < 8:
        peak = 2**depth - 1
        page = plain_page(whole(page.pixels) // np.uint8(255 // peak), peak=peak)
    if plain and b"tRNS" in first:
        key = tuple(np.frombuffer(first[b"tRNS"], ">u2").tolist())
        page = replace(page, layout=replace(page.layout, key=key))
    # Unknown chunks with a small last letter declare that they are safe to copy.
    kept = [c for c in chunks if c[0] in DISPLAY | DESCRIPTIVE or c[0][3:].islower()]
    if kind == PALETTE or (depth < 8 and not plain) or (not still and b"tRNS" in first):
        kept = [
            (k, _expanded_background(v, first, depth) if k == b"bKGD" else v)
            for k, v in kept
            if k != b"sBIT"
        ]
    return replace(picture, pages=(page,), native={"chunks": kept, "poster": poster})


def _read_deep(data: bytes, image: Image.Image, kind: int) -> Picture:
    import imagecodecs

    # It logs libpng's remarks on interlacing and profiles, which change no pixel.
    logging.getLogger("imagecodecs").setLevel(logging.ERROR)
    pixels = imagecodecs.png_decode(data)
    if kind in (GREY, RGB) and pixels.ndim == 3:
        # libpng turns a transparent colour into an alpha channel.
        pixels = pixels[..., 0] if kind == GREY else pixels[..., :3]
    return Picture("png", (plain_page(pixels),), metadata_of(image))


def _expanded_background(value: bytes, first: dict[bytes, bytes], depth: int) -> bytes:
    if len(value) == 1:
        return struct.pack(">3H", *first[b"PLTE"][3 * value[0] :][:3].ljust(3, b"\0"))
    return (np.frombuffer(value, ">u2") * (255 // (2**depth - 1))).astype(">u2").tobytes()


def _compressed(pixels: Array, depth: int) -> bytes:
    """The image data of one frame. On photographs, run-length coding is as small and faster."""
    if depth == 16:
        import imagecodecs

        data = imagecodecs.png_encode(np.ascontiguousarray(pixels, np.uint16), strategy=zlib.Z_RLE)
    else:
        image, buffer = Image.fromarray(pixels), io.BytesIO()
        if depth < 8:
            # Pillow packs only palette indices, and those are laid out as grey samples are.
            image.putpalette(bytes(3 << depth))
        image.save(
            buffer, "PNG", compress_type=zlib.Z_RLE, **({"bits": depth} if depth < 8 else {})
        )
        data = buffer.getvalue()
    return b"".join(body for kind, body in _chunks(data) if kind == b"IDAT")


def _metadata_chunks(metadata: Metadata) -> list[Chunk]:
    text, buffer = PngImagePlugin.PngInfo(), io.BytesIO()
    for key, value in metadata.text.items():
        text.add_text(key, value)
    if metadata.xmp:
        text.add_itxt("XML:com.adobe.xmp", metadata.xmp.decode(errors="replace"))
    Image.new("L", (1, 1)).save(buffer, "PNG", pnginfo=text, **metadata_options(metadata))
    return [chunk for chunk in _chunks(buffer.getvalue()) if chunk[0][:1].islower()]


def write(picture: Picture, path: Path, saving: Saving) -> None:
    (page,) = picture.pages
    pixels, layout = whole(page.pixels), page.layout
    depth = layout.limits(pixels.dtype)[1].bit_length()
    kind = (GREY, GREY_ALPHA, RGB, RGBA)[page.size("S") - 1]
    native = picture.native or {"chunks": _metadata_chunks(picture.metadata), "poster": False}
    extras = native["chunks"]
    if saving.strip:
        upright = _metadata_chunks(Metadata(exif=picture.metadata.exif))
        extras = [chunk for chunk in extras if chunk[0] in DISPLAY] + upright
    if layout.key is not None:
        extras = [*extras, (b"tRNS", np.array(layout.key, ">u2").tobytes())]
    size = page.size("X"), page.size("Y")

    with open(path, "wb") as file:

        def put(kind: bytes, body: bytes) -> None:
            PngImagePlugin.putchunk(file, kind, body)

        file.write(SIGNATURE)
        put(b"IHDR", struct.pack(">IIBB3x", *size, depth, kind))
        for chunk in extras:
            put(*chunk)
        if picture.durations:
            put(b"acTL", struct.pack(">II", len(pixels) - native["poster"], picture.loop))
        sequence = 0
        for index, frame in enumerate(pixels if picture.durations else [pixels]):
            if picture.durations and index >= native["poster"]:
                ticks = 1000 if picture.durations[index] < 65_000 else 10
                delay = min(round(picture.durations[index] * ticks / 1000), 65_535)
                put(b"fcTL", struct.pack(">III8xHH2x", sequence, *size, delay, ticks))
                sequence += 1
            data = _compressed(frame, depth)
            for at in range(0, len(data), 1 << 22):
                put(
                    *(
                        (b"fdAT", sequence.to_bytes(4) + data[at : at + (1 << 22)])
                        if index
                        else (b"IDAT", data[at : at + (1 << 22)])
                    )
                )
                sequence += index > 0
        put(b"IEND", b"")
