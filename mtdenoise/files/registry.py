"""The formats: how each is recognised, what it can hold, and who reads and writes it."""

import re
import struct
import sys
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

from .foreign import DICOM, foreign_kind
from .formats.layers import EVERY_LAYER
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
    lossy: bool = False
    keeps: tuple[str, ...] = ()
    """The fields of `Metadata` that it can hold."""
    extra: tuple[str, str] | None = None
    """The extra that it needs, and a module that shows it to be installed."""
    reread: bool = False
    """Whether an output is opened again to see what it holds, since that reads no pixels."""
    layered: bool = False
    """Whether it holds named planes, of which only some are pictures."""


PHOTO = ("icc", "exif", "xmp")
FORMATS = {
    "png": Format(
        "png",
        (".png", ".apng"),
        rb"\x89PNG\r\n\x1a\n",
        16,
        animates=True,
        keeps=(*PHOTO, "dpi", "text", "cicp"),
    ),
    "jpeg": Format(
        "jpeg",
        (".jpg", ".jpeg", ".jpe", ".jfif", ".mpo"),
        rb"\xff\xd8\xff",
        alpha=False,
        cmyk=True,
        lossy=True,
        keeps=(*PHOTO, "dpi", "text"),
    ),
    "tiff": Format(
        "tiff",
        (".tif", ".tiff", ".btf", ".tf8"),
        rb"II[*+]\0|MM\0[*+]",
        None,
        cmyk=True,
        keeps=(*PHOTO, "dpi"),
        reread=True,
    ),
    "webp": Format("pillow", (".webp",), rb"RIFF....WEBP", animates=True, lossy=True, keeps=PHOTO),
    "gif": Format("pillow", (".gif",), rb"GIF8[79]a", animates=True, keeps=("text",)),
    "bmp": Format(
        "pillow", (".bmp",), rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", keeps=("dpi",)
    ),
    "pnm": Format(
        "pnm",
        (".pnm", ".pgm", ".ppm", ".pbm"),
        rb"P[1-6]\s+[#\d]",
        16,
        alpha=False,
        keeps=("text",),
    ),
    "avif": Format(
        "pillow",
        (".avif",),
        rb"....ftyp(.{4})*?avi[fs]",
        animates=True,
        lossy=True,
        keeps=(*PHOTO, "cicp"),
    ),
    "heic": Format(
        "pillow",
        (".heic", ".heif", ".hif"),
        rb"....ftyp(hei[cxms]|hev[cx]|m[is]f1)",
        lossy=True,
        keeps=(*PHOTO, "cicp"),
        extra=("heic", "pillow_heif"),
    ),
    "npy": Format("npy", (".npy",), rb"\x93NUMPY", None, cmyk=True, reread=True),
    "zarr": Format(
        "zarr", (".zarr",), rb"(?!)", None, cmyk=True, extra=("zarr", "zarr"), reread=True
    ),
    "fits": Format(
        "fits",
        tuple(stem + end for end in ("", ".gz", ".fz") for stem in (".fits", ".fit", ".fts")),
        rb"SIMPLE  =",
        None,
        extra=("fits", "astropy"),
        layered=True,
        reread=True,
    ),
    "nifti": Format(
        "nifti",
        (".nii", ".nii.gz"),
        rb".{344}n\+1\0|....n\+2\0",
        None,
        extra=("nifti", "nibabel"),
        reread=True,
    ),
    "exr": Format(
        "exr", (".exr",), rb"\x76\x2f\x31\x01", None, extra=("exr", "OpenEXR"), layered=True
    ),
}
HEAD_BYTES, GZIP = 352, b"\x1f\x8b"
MAY_BE_GZIPPED = ("fits", "nifti")

RAW_SUFFIX = re.compile(
    r"\.(3fr|arw|cr[23w]|dcr|dng|erf|iiq|kdc|mef|mos|mrw|nef|nrw|orf|pef|raf|rw[2l]|sr[2fw]|x3f)",
    re.I,
)
RAW = (
    "is a camera raw file, which would open only as a thumbnail or a sensor mosaic; "
    "develop it to TIFF first"
)


def format_named(name: str) -> str | None:
    """The format for a name or suffix, such as "jpg", ".TIF" or "nii.gz"."""
    name = name.lower().lstrip(".")
    return next(
        (key for key, f in FORMATS.items() if name == key or f".{name}" in f.suffixes), None
    )


def format_of(path: Path) -> str | None:
    """The format that a file's name implies."""
    return format_named("".join(path.suffixes[-2:])) or format_named(path.suffix)


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def sniff(path: Path) -> str | None:
    """The format by content."""
    if path.is_dir():
        return "zarr" if is_zarr(path) else None
    with open(path, "rb") as file:
        head = file.read(HEAD_BYTES)
    candidates: Iterable[str] = FORMATS
    if head.startswith(GZIP):
        with suppress(OSError, EOFError, zlib.error), open_maybe_gzipped(path) as file:
            head, candidates = file.read(HEAD_BYTES), MAY_BE_GZIPPED
    return next((key for key in candidates if re.match(FORMATS[key].magic, head, re.S)), None)


def open_maybe_gzipped(path: Path) -> Any:
    import gzip

    with open(path, "rb") as file:
        return (gzip.open if file.read(2) == GZIP else open)(path, "rb")


@contextmanager
def create_maybe_gzipped(path: Path, saving: Saving) -> Iterator[Any]:
    """The fastest level, since samples gain little from more, and no name or time in the header."""
    import gzip

    with ExitStack() as stack:
        file = stack.enter_context(open(path, "wb"))
        if saving.suffix == ".gz":
            yield stack.enter_context(gzip.GzipFile("", "wb", 1, file, 0))
        else:
            yield file


def extra_needed(name: str) -> str:
    return f'the {name} extra: run pip install ".[{name}]" in the folder of mtdenoise\'s source'


def codec(name: str) -> Any:
    """The module with `read` and `write` for a format. Raises if it needs a missing extra."""
    if extra := FORMATS[name].extra:
        try:
            import_module(extra[1])
        except ImportError:
            raise FileError(f"{name.upper()} needs {extra_needed(extra[0])}") from None
    return import_module(f".formats.{FORMATS[name].module}", __package__)


def read(path: Path, max_pixels: int = MAX_PIXELS, layers: Sequence[str] = ()) -> Picture:
    """Open a file. The pixels of TIFF, NPY and Zarr are only read when they are asked for.

    `layers` names the planes that are to be pages, in a format that has named planes.
    """
    name = sniff(path)
    if RAW_SUFFIX.fullmatch(path.suffix) and name in (None, "tiff"):
        raise FileError(RAW)
    if name is None:
        if path.is_dir():
            raise FileError("is a folder, but not a Zarr store")
        if not path.stat().st_size:
            raise FileError("is empty")
        kind = foreign_kind(path)
        raise FileError(kind.refusal if kind else "is not an image in a known format")
    try:
        picture = _decoded(path, name, max_pixels, layers)
    except MemoryError:
        raise
    except Exception as error:  # decoders raise all kinds for a damaged file
        if foreign_kind(path) == DICOM:
            raise FileError(DICOM.refusal) from error
        if isinstance(error, FileError):
            raise
        raise damaged(name, error) from error
    for page in picture.pages:
        if page.pixels.dtype.kind not in "uif":
            raise FileError(f"holds {page.pixels.dtype} samples, not integers or floats")
        if 0 in page.pixels.shape or not page.pixels.shape:
            raise FileError(f"holds no picture: its shape is {page.pixels.shape}")
    return picture


def _decoded(path: Path, name: str, max_pixels: int, layers: Sequence[str]) -> Picture:
    options = {"layers": layers} if FORMATS[name].layered else {}
    picture: Picture = codec(name).read(path, name, max_pixels, **options)
    return picture


def damaged(name: str, error: Exception) -> FileError:
    """A library's complaint as a refusal. A feature that it lacks is no fault of the file."""
    cause = str(error) if "cannot identify" not in str(error) else "its header makes no sense"
    if isinstance(error, NotImplementedError | ImportError) or re.search(
        "unsupported|not supported", cause, re.I
    ):
        return FileError(f"is an unsupported {name.upper()}: {cause}")
    if isinstance(error, LookupError | TypeError | AttributeError | struct.error) or not cause:
        cause = "part of it is missing or makes no sense"
    return FileError(f"is a truncated or corrupt {name.upper()}: {cause}")


def write(picture: Picture, path: Path, saving: Saving) -> tuple[str, ...]:
    """Write a picture that `convert` has fitted to its format. Returns any warnings."""
    return tuple(codec(picture.format).write(picture, path, saving) or ())


def as_written(picture: Picture, path: Path) -> Picture:
    """What the file holds that a picture was just written to."""
    if FORMATS[picture.format].reread:
        held = _decoded(path, picture.format, sys.maxsize, [EVERY_LAYER])
        # Planes that passed through were read as pages just now, and not as the extras they are.
        return replace(held, extras=held.extras | picture.extras) if picture.passed else held
    # These formats hold nothing of a page but its pixels.
    return replace(picture, pages=())
