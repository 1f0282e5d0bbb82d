import numpy as np
import pytest
from pictures import leaves, noisy, quantised, rms

from mtdenoise.core.arrays.layout import Layout
from mtdenoise.core.arrays.metrics import compare


def test_metrics_match_scikit_image(monkeypatch):
    from skimage import metrics

    monkeypatch.setattr("mtdenoise.core.arrays.metrics.PIECE_SAMPLES", 2000)
    clean = quantised(leaves()[:100, :120])
    b = quantised(noisy(clean / 255))
    found = compare(b, clean, Layout("YXS"), (255, 255), ssim=True)
    assert found.psnr == pytest.approx(metrics.peak_signal_noise_ratio(clean, b))
    assert found.ssim == pytest.approx(metrics.structural_similarity(clean, b, channel_axis=-1))
    assert found.snr == pytest.approx(20 * np.log10(rms(clean) / rms(b, clean)))
