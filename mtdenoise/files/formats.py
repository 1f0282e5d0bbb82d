"""The formats: how each is recognised, what it can hold, and who reads and writes it."""

import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from .picture import MAX_PIXELS, FileError, Picture, Saving


@dataclass(frozen=True)
class Format:
    """`bits` is the deepest unsigned sample it is written with; None is any type at all."""

    module: str
    suffixes: tuple[str, ...]
    magic: bytes
    bits: int | None = 8
    alpha: bool = True
    cmyk: bool = False
    animates: bool = False
    keeps: tuple[str, ...] = ("icc", "exif", "xmp")


FORMATS = {
    "png": Format("png", (".png", ".apng"), rb"\x89PNG\r\n\x1a\n", 16, animates=True),
    "jpeg": Format(
        "jpeg", (".jpg", ".jpeg", ".jpe", ".jfif", ".mpo"), rb"\xff\xd8\xff", alpha=False, cmyk=True
    ),
    "tiff": Format(
        "tiff", (".tif", ".tiff", ".btf", ".tf8"), rb"II[*+]\0|MM\0[*+]", None, cmyk=True
    ),
    "webp": Format("pillow", (".webp",), rb"RIFF....WEBP", animates=True),
    "gif": Format("pillow", (".gif",), rb"GIF8[79]a", animates=True, keeps=()),
    "bmp": Format("pillow", (".bmp",), rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", keeps=()),
    "pnm": Format(
        "pnm", (".pnm", ".pgm", ".ppm", ".pbm"), rb"P[1-6]\s+[#\d]", 16, alpha=False, keeps=()
    ),
    "avif": Format("pillow", (".avif",), rb"....ftyp(.{4})*?avi[fs]", animates=True),
    "heic": Format("pillow", (".heic", ".heif", ".hif"), rb"....ftyp(hei[cxms]|hev[cx]|m[is]f1)"),
    "npy": Format("npy", (".npy",), rb"\x93NUMPY", None, cmyk=True, keeps=()),
    "zarr": Format("zarr", (".zarr",), rb"(?!)", None, cmyk=True, keeps=()),
}

RAW_SUFFIX = re.compile(
    r"\.(3fr|arw|cr[23w]|dcr|dng|erf|iiq|kdc|mef|mos|mrw|nef|nrw|orf|pef|raf|rw[2l]|sr[2fw]|x3f)",
    re.I,
)
RAW = (
    "is a camera raw file, which would open only as a thumbnail or a sensor mosaic; "
    "develop it to TIFF first"
)


def format_named(name: str) -> str | None:
    """The format for a name or suffix, such as "jpg" or ".TIF"."""
    suffix = "." + name.lower().lstrip(".")
    return next((key for key, form in FORMATS.items() if suffix in form.suffixes), None)


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def sniff(path: Path) -> str | None:
    """The format by content."""
    if path.is_dir():
        return "zarr" if is_zarr(path) else None
    with open(path, "rb") as file:
        head = file.read(48)
    return next((key for key, form in FORMATS.items() if re.match(form.magic, head, re.S)), None)


def codec(name: str) -> Any:
    """The module with `read` and `write` for a format. Raises if it needs a missing extra."""
    package = {"heic": "pillow_heif", "zarr": "zarr"}.get(name)
    if package:
        try:
            import_module(package)
        except ImportError:
            raise FileError(
                f"{name.upper()} needs an extra: pip install 'mtdenoise[{name}]'"
            ) from None
    return import_module(f".{FORMATS[name].module}", __package__)


def read(path: Path, max_pixels: int = MAX_PIXELS) -> Picture:
    """Open a file. The pixels of TIFF, NPY and Zarr are only read when they are asked for."""
    name = sniff(path)
    if RAW_SUFFIX.fullmatch(path.suffix) and name in (None, "tiff"):
        raise FileError(RAW)
    if name is None:
        if path.is_dir():
            raise FileError("is a folder, but not a Zarr store")
        raise FileError(
            "is empty" if not path.stat().st_size else "is not an image in a known format"
        )
    reader = codec(name)
    try:
        picture: Picture = reader.read(path, name, max_pixels)
    except (FileError, MemoryError):
        raise
    except Exception as error:  # decoders raise all kinds for a damaged file
        raise damaged(name, error) from error
    for page in picture.pages:
        if page.pixels.dtype.kind not in "uif":
            raise FileError(f"holds {page.pixels.dtype} samples, not integers or floats")
        if 0 in page.pixels.shape or not page.pixels.shape:
            raise FileError(f"holds no picture: its shape is {page.pixels.shape}")
    return picture


def damaged(name: str, error: Exception) -> FileError:
    cause = str(error) if "cannot identify" not in str(error) else "its header makes no sense"
    return FileError(
        f"is a truncated, corrupt or unsupported {name.upper()}: {cause or type(error).__name__}"
    )


def write(picture: Picture, path: Path, saving: Saving) -> tuple[str, ...]:
    """Write a picture that `convert` has fitted to its format. Returns any warnings."""
    return tuple(codec(picture.format).write(picture, path, saving) or ())
