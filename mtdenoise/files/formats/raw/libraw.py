"""LibRaw, in a process of its own, since a damaged file can crash it.

That process runs this very file, so it imports nothing of the package.
"""

import io
import json
import pickle
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from subprocess import DEVNULL, PIPE, Popen
from typing import Any

import numpy as np

TIMEOUT_SECONDS = 600
"""A damaged file can also make it loop for ever."""
WIDEST_PATTERN = 48
"""The side of every pattern that LibRaw knows divides this."""
APPENDED_BYTES = bytes(range(255)) * 256
"""What is appended to a file, to test whether the decoder reads past its end."""
MAX_CHANGED_SAMPLES = 64
"""If that changes more samples than this, the file was cut short."""
SRGB_CURVE = (2.4, 12.92)


class LibRawError(Exception):
    """LibRaw failed. `is_unknown` if it took the file for no raw file at all."""

    def __init__(self, cause: str, is_unknown: bool = False) -> None:
        super().__init__(cause)
        self.is_unknown = is_unknown


def unpacked(data: bytes, max_pixels: int, is_whole: bool = False) -> dict[str, Any]:
    """Run `_unpack` on a file. If it has more than `max_pixels`, only their number is returned.

    Unless the file `is_whole` for certain, it is decoded twice to find that out.
    """
    found: dict[str, Any] = _ask(data, "unpack", max_pixels, is_whole)
    return found


def developed(data: bytes, bits: int, brightness: float) -> Any:
    """Develop to sRGB (row, column, colour), with the camera's white balance, and not upright."""
    return _ask(data, "develop", bits, brightness)


def _ask(data: bytes, *words: object) -> Any:
    command, started = [sys.executable, "-P", __file__, json.dumps(words)], time.monotonic()
    # `subprocess.run` would pass the megabytes in thousands of small pieces.
    with Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL) as child:
        assert child.stdin and child.stdout
        timer = threading.Timer(TIMEOUT_SECONDS, child.kill)
        try:
            timer.start()
            with child.stdin:
                child.stdin.write(data)
            answer, fault = pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            if time.monotonic() - started >= TIMEOUT_SECONDS:
                raise LibRawError("LibRaw does not finish with it") from None
            raise LibRawError("LibRaw crashed on it, or ran out of memory") from None
        finally:
            timer.cancel()
            child.kill()
    if fault:
        raise LibRawError(*fault)
    return answer


def _unpack(raw: Any, data: bytes, max_pixels: int, is_whole: bool) -> dict[str, Any]:
    import rawpy

    found: dict[str, Any] = {"pixels": raw.sizes.raw_height * raw.sizes.raw_width}
    if found["pixels"] > max_pixels:
        return found
    found["has_several"] = not is_whole and _has_second_exposure(data)
    # This comes first, since rawpy frees the file's bytes once it has unpacked them.
    found["preview"] = _preview(raw)
    with ThreadPoolExecutor(1) as pool:
        second = None if is_whole else pool.submit(_with_appended_bytes, data, raw.sizes[:2])
        raw.unpack()
    if (
        second
        and second.result() is not None
        and np.sum(second.result() != raw.raw_image) > MAX_CHANGED_SAMPLES
    ):
        raise EOFError("its samples run past the end of the file")
    sizes, cell = raw.sizes, range(WIDEST_PATTERN)
    found |= sizes._asdict() | raw.other._asdict()
    found |= {
        "samples": raw.raw_image,
        "colours": raw.color_desc.decode("latin-1") if raw.num_colors > 1 else "",
        "black": raw.black_level_per_channel,
        "white": raw.white_level,
        "as_shot": raw.camera_whitebalance,
        "daylight": raw.daylight_whitebalance,
        "from_xyz": raw.rgb_xyz_matrix[:3],
        "to_srgb": raw.color_matrix[:, :3],
        "lens": raw.lens.model,
        "pattern": None,
    }
    if raw.raw_type == rawpy.RawType.Flat and raw.num_colors > 1:
        top, left = sizes.top_margin, sizes.left_margin
        found["pattern"] = [[raw.raw_color(top + y, left + x) for x in cell] for y in cell]
    return found


def _has_second_exposure(data: bytes) -> bool:
    import rawpy

    second = rawpy.RawPy()
    second.set_unpack_params(shot_select=1)
    try:
        second.open_buffer(io.BytesIO(data))
        second.unpack()
    except rawpy.LibRawError:
        return False
    return True


def _with_appended_bytes(data: bytes, sides: tuple[int, int]) -> Any:
    """Decode with more bytes after the file. Some decoders silently read past its end."""
    import rawpy

    longer = rawpy.RawPy()
    try:
        longer.open_buffer(io.BytesIO(data + APPENDED_BYTES))
    except rawpy.LibRawError:
        return None  # this kind of file is recognised by its size, or from its end
    return longer.raw_image if longer.sizes[:2] == sides else None


def _preview(raw: Any) -> bytes:
    """Return the camera's own JPEG, if there is one."""
    import rawpy

    try:
        preview = raw.extract_thumb()
    except (rawpy.LibRawError, NotImplementedError, OSError):
        return b""
    return bytes(preview.data) if preview.format == rawpy.ThumbFormat.JPEG else b""


def _develop(raw: Any, _: bytes, bits: int, brightness: float) -> Any:
    # Nothing adapts to the picture, so that the frames of a series stay alike.
    return raw.postprocess(
        use_camera_wb=True,
        no_auto_bright=True,
        adjust_maximum_thr=0,
        bright=brightness,
        gamma=SRGB_CURVE,
        output_bps=bits,
        user_flip=0,
    )


def _serve(verb: str, *arguments: Any) -> None:
    import rawpy

    raw, data, answer, fault = rawpy.RawPy(), sys.stdin.buffer.read(), None, None
    try:
        raw.open_buffer(io.BytesIO(data))
        answer = {"unpack": _unpack, "develop": _develop}[verb](raw, data, *arguments)
    except (rawpy.LibRawError, OSError, EOFError, RuntimeError) as error:
        cause = error.args[0].decode().lower() if isinstance(error.args[0], bytes) else str(error)
        fault = cause, isinstance(error, rawpy.LibRawFileUnsupportedError)
    pickle.dump((answer, fault), sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)


if __name__ == "__main__":
    _serve(*json.loads(sys.argv[1]))
