"""Figures printed in Simi and Tam's paper (arXiv:2412.12607), to stand beside ours."""

# γ: residual and SNR after 100 iterations, on Cameraman.
TABLE_1 = {
    0.01: (1.10e-5, 1.72),
    0.05: (1.81e-5, 6.52),
    0.1: (8.49e-6, 10.56),
    0.5: (2.14e-7, 12.10),
    0.9: (4.51e-8, 12.10),
    0.99: (3.19e-8, 12.10),
}

# Size: the image, then iterations, distance and seconds for each algorithm.
TABLE_2 = {
    96: ("Shepp–Logan", {"pd": (9, 3.83e-5, 5.10), "dr": (26, 2.71e-5, 13.98)}),
    112: ("Barbara", {"pd": (10, 2.49e-5, 5.84), "dr": (27, 2.08e-5, 14.68)}),
    128: ("Bird", {"pd": (8, 2.82e-5, 4.81), "dr": (22, 2.05e-5, 12.09)}),
    144: ("Cameraman", {"pd": (10, 2.11e-5, 5.88), "dr": (22, 2.13e-5, 12.54)}),
}

LAMBDA_GRID = {
    "lambda1": (0.0001, 0.001, 0.01, 1, 5),
    "lambda2": (0.001, 0.01, 0.05, 0.5, 1),
    "lambda3": (0.000001, 0.00001, 0.0001, 0.5, 1),
    "lambda4": (0.001, 1, 10, 20, 100),
}
