"""`--across-channels` beside DIPY's MP-PCA, on a diffusion scan: real/dwi.nii.gz in --images."""

from argparse import Namespace

import numpy as np
from scipy import ndimage

import mtdenoise
from mtdenoise.core.arrays import Array
from .measure import COMMAND, best_times, run, show

UNWEIGHTED = 50
"""The largest b-value, in s/mm², of a volume that counts as having none."""
BRAIN = 0.35
"""The brain is brighter than this share of the weighted volumes' brightest parts."""
WHITE_MATTER, FLUID = 0.45, 2e-3
"""The least anisotropy of white matter, and the least diffusivity of fluid in mm²/s."""


def table(options: Namespace) -> None:
    path = options.images / "real" / "dwi.nii.gz"
    if not path.exists():
        print(f"Skipped: there is no {path}.")
        return
    import nibabel
    from dipy.core.gradients import gradient_table
    from dipy.denoise.localpca import mppca
    from dipy.reconst.dti import TensorModel

    scan = np.asarray(nibabel.load(path).dataobj, np.float32)
    values, vectors = (np.loadtxt(path.with_name(f"dwi.{end}")) for end in ("bval", "bvec"))
    model = TensorModel(gradient_table(values, bvecs=vectors))
    weighted = ndimage.gaussian_filter(scan[..., values > UNWEIGHTED].mean(axis=-1), 1)
    brain = ndimage.binary_erosion(weighted > BRAIN * np.percentile(weighted, 98))
    fit = model.fit(scan, mask=brain)
    tissues = brain & (ndimage.median_filter(fit.fa, 3) > WHITE_MATTER), brain & (fit.md > FLUID)

    def ours() -> Array:
        return mtdenoise.denoise(scan.T, axes="TZYX", across_channels=True).T

    def anisotropy(result: Array) -> list[str]:
        found = model.fit(result, mask=brain).fa
        return [f"{found[tissue].mean():.3f}" for tissue in tissues]

    times = best_times({"ours": ours, "theirs": lambda: mppca(scan)}, 2)
    theirs, their_noise = mppca(scan, return_sigma=True)
    result, noise_map = options.out / "dwi.denoised.nii", options.out / "dwi-noise.nii"
    run(COMMAND, "denoise", path, "--across-channels", "-q", "-o", result, "--noise-map", noise_map)
    our_noise = nibabel.load(noise_map).get_fdata()[..., values > UNWEIGHTED]
    rows = [["Input", "", "", *anisotropy(scan)]]
    for name, seconds, noise, denoised in (
        ("MP-PCA", times["theirs"], their_noise, theirs),
        ("--across-channels", times["ours"], our_noise, ours()),
    ):
        rows.append(
            [name, f"{seconds:.1f}", f"{np.nanmedian(noise[brain]):.1f}", *anisotropy(denoised)]
        )
    show(["Scan", "Seconds", "Noise in the brain", "White matter", "Fluid"], rows)
