"""A report in words."""

from collections.abc import Iterator
from typing import Any

from ..jobs.report import Report
from ..jobs.request import Request

AXES = {"T": "time points", "C": "channels", "I": "pages", "Z": "slices"}


def brief(report: Report, request: Request) -> str:
    """One line, for a file among many."""
    found = report.figures
    if request.purpose.adds_noise:
        detail = "added noise {noise_sigma:g}, SNR {noisy_snr_db:.2f} → {snr_db:.2f} dB".format(
            **found
        )
    else:
        detail = _noise(found)
    return f"{report.input} → {report.output}  ({'; '.join([detail, *_axes(found)])})"


def full(report: Report, request: Request) -> Iterator[str]:
    found = report.figures
    yield f"{report.input} → {report.output}"
    for line in _axes(found):
        yield f"  {line}"
    if request.purpose.adds_noise:
        sigma = found["noise_sigma"]
        yield f"  Added Gaussian noise of σ = {sigma:g}." if sigma else "  Added no noise."
        yield (
            f"  SNR {found['noisy_snr_db']:.2f} dB before, {found['snr_db']:.2f} dB after "
            f"(the paper's figure: {found['paper_snr_db']:.2f}); PSNR {found['psnr_db']:.2f} dB"
        )
    else:
        channels = found["channels"]
        for number, channel in enumerate(channels[:8], 1):
            label = f"{number} of {len(channels)}: " if len(channels) > 1 else ""
            yield f"  {label}{_noise(channel)}; {_flags(channel)}"
        if "snr_db" in found:
            names = (("SNR", "snr_db", ".2f"), ("PSNR", "psnr_db", ".2f"), ("SSIM", "ssim", ".4f"))
            yield "  " + ", ".join(
                f"{name} {found['noisy_' + key]:{form}} → {found[key]:{form}}"
                + " dB" * key.endswith("db")
                for name, key, form in names
                if found[key] is not None
            )
    if found["iterations"]:
        yield (
            f"  {found['solver']} solver: {found['iterations']} iterations, within "
            f"{found['error_bound']:.2g} (RMS) of the exact minimiser; {found['seconds']:.2f} s"
        )
    if request.purpose.adds_noise:
        yield "  For a picture that is noisy already, use: mtdenoise denoise"


def _noise(found: dict[str, Any]) -> str:
    return (
        "no noise found"
        if found["noise"] == "none"
        else f"{found['noise']} noise, σ = {found['noise_sigma']:.3g}"
    )


def _flags(channel: dict[str, Any]) -> str:
    """The parameters, as the options that would repeat them."""
    if not any(channel["lambdas"][:3]):
        return "pixels unchanged"
    values = {f"lambda{i}": value for i, value in enumerate(channel["lambdas"], 1)}
    values |= {"chroma": channel["chroma"], "tol": channel["tol"]}
    return "used " + " ".join(f"--{name} {value:.4g}" for name, value in values.items() if value)


def _axes(found: dict[str, Any]) -> list[str]:
    """What was made of a stack. An ordinary picture needs no word."""
    axes, smoothed = found["axes"], found["smoothed_axes"]
    if axes.replace("S", "") == "YX":
        return []
    shape = "×".join(map(str, found["shape"]))
    assumed = "" if found["axes_stated"] else ", assumed: see --axes"
    text = f"axes {axes} ({shape}{assumed}): smoothed along {smoothed}"
    if len(smoothed) == 3 or len(set(found["spacing"])) > 1:
        text += " at spacing " + ",".join(f"{size:.3g}" for size in found["spacing"])
    apart = [name for letter, name in AXES.items() if letter in axes and letter not in smoothed]
    return [text + (f"; {' and '.join(apart)} apart" if apart else "")]
