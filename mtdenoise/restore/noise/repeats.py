"""Readings for pictures of one scene, whose noise is what the others cannot predict.

Each picture's detail is regressed on the others', window by window. What is left is noise only
where they plainly share a scene that holds still, so the other cells count for little.
"""

import itertools

import numpy as np

from mtdenoise.core.arrays import Array
from mtdenoise.core.arrays.dct import AREA, FREQUENCY, SIDE, patch_dct
from mtdenoise.core.transforms.colour import to_opponent
from .judge import LEAST_DEVIATION, padded
from .readings import WHITE_TILT, Readings, by_colour, filled, tilt

RING = np.digitize(FREQUENCY.ravel()[1:], [3, 5, 8])
"""Each of these rings of frequency has a regression of its own."""
RIDGE = 1e-7
"""This share of the mean variance keeps the regression sound if two pictures are the same."""
MOST_SPREAD = 2.0
"""In a still scene, most principal components hold noise alone. Their median variance is then
under this, where the noise has 1."""
BEST_PREDICTED = 0.25
"""This share of the cells count about equally in the regression, so that blank ones cannot rule."""
SHARED = 2.0
"""A cell is shared if it has so many times the power of what is not predicted."""
MOST_FROM_MOTION = 0.22
"""A cell has moved if the scene's slopes explain more than this share of what is not predicted."""
FEWEST_STILL = 0.25
"""Unless this share of the cells are shared and still, nothing is read."""
STILL_DOUBT, OTHER_DOUBT = 0.1, 0.3
MEAN_SIZE = 0.7979
"""Of unit Gaussian noise."""
SPECTRUM_CELLS = 8000
"""The spectrum is read from about so many."""


def read_repeats(windows: Array, live: Array, repeats: int, *, each_own: bool = False) -> Readings:
    """Each place is in `repeats` windows in a row. Those that share too little seem clean.

    All get the level that they agree on, unless they are to have `each_own`.
    """
    colours = padded(filled(windows))
    colours = to_opponent(colours) if len(colours) == 3 else colours
    places = colours.reshape(len(colours), -1, repeats, *colours.shape[2:]).swapaxes(0, 1)
    left, still, predicted = map(np.array, zip(*map(_unpredicted, places), strict=True))
    # From here on, the axes are (place, repeat, cell).
    is_live = live.reshape(len(places), repeats, -1)
    is_still = still[:, None] & predicted[..., None] & is_live
    is_predicted = is_still.any(axis=2).sum(axis=0) * 2 >= is_still.any(axis=(1, 2)).sum()
    found = is_still.sum() >= FEWEST_STILL * live.sum()

    amplitudes = _spectrum(left, is_still if found else is_live)
    noisiest = int(by_colour(amplitudes).argmax())
    sizes = np.abs(left[:, noisiest]) / amplitudes[noisiest].ravel()[1:, None]
    level = np.log(np.maximum(sizes.mean(axis=2) / MEAN_SIZE, LEAST_DEVIATION))
    if found:
        agreed, own = _agreed_and_own(level, is_live, is_still)
        level = agreed + own if each_own else agreed

    grid = (windows.shape[1], colours.shape[2] // SIDE, colours.shape[3] // SIDE)
    window, row, column = np.unravel_index(np.flatnonzero(live), grid)
    return Readings(
        level=level[is_live],
        doubt=np.where(is_still[is_live], STILL_DOUBT, OTHER_DOUBT),
        clean=~(found & is_predicted[window % repeats]),
        traits=np.zeros((len(window), 0)),
        window=window,
        row=(row + 0.5) * SIDE,
        column=(column + 0.5) * SIDE,
        amplitudes=amplitudes,
        are_white=tilt(amplitudes) < WHITE_TILT,
    )


def _waves(planes: Array) -> Array:
    """(..., row, column) as (..., wave, cell), without the cells' means."""
    *outer, height, width = planes.shape
    cut = planes.reshape(-1, height // SIDE, SIDE, width // SIDE, SIDE).transpose(0, 2, 4, 1, 3)
    waves = patch_dct(cut.reshape(len(cut), SIDE, SIDE, -1))
    return waves.reshape(*outer, AREA, -1)[..., 1:, :]


def _unpredicted(place: Array) -> tuple[Array, Array, Array]:
    """The waves that are left of (colour, repeat, row, column).

    With them, which cells are shared and still, and which repeats have the others' scene.
    """
    waves = _waves(place)
    # Cells that are hard to predict, as where something passes, count for less the second time.
    at_first, spread = _regressed(waves[0], np.ones(1))
    misfit = np.square(at_first).sum(axis=(0, 1))
    cell_weights = 1 / (misfit + np.quantile(misfit, BEST_PREDICTED) + LEAST_DEVIATION**2)
    left = np.empty_like(waves)
    for colour, ring in itertools.product(range(len(waves)), np.unique(RING)):
        in_ring, its_spread = _regressed(waves[colour][:, ring == RING], cell_weights)
        # Where the scene itself differs among the repeats, some of that is left with the noise.
        left[colour][:, ring == RING] = in_ring / np.sqrt(max(its_spread, 1))
    power, power_left = (np.square(each[0]).sum(axis=1) for each in (waves, left))
    is_shared = power > SHARED * power_left
    still = (is_shared.mean(axis=0) > 1 / 2) & (_from_motion(place[0], left[0]) < MOST_FROM_MOTION)
    still &= spread < MOST_SPREAD
    return left, still, 2 * is_shared[:, still].sum(axis=1) > still.sum()


def _regressed(waves: Array, cell_weights: Array) -> tuple[Array, float]:
    """What the other repeats leave of (repeat, wave, cell); and the median principal variance."""
    flat = (waves * np.sqrt(cell_weights, dtype=np.float64)).reshape(len(waves), -1)
    covariance = np.einsum("in,jn->ij", flat, flat) / flat.shape[1]
    ridge = RIDGE * np.diag(covariance).mean() + LEAST_DEVIATION**2
    precision = np.linalg.inv(covariance + ridge * np.eye(len(waves)))
    variances = 1 / np.diag(precision)
    weights = precision * variances[:, None]
    # The prediction brings some of the others' noise with it.
    excess = np.einsum("ij,j->i", np.square(weights), variances) / variances
    deviations = np.sqrt(variances / excess)
    spread = np.median(np.linalg.eigvalsh(covariance / np.outer(deviations, deviations)))
    weights = (weights / np.sqrt(excess)[:, None]).astype(np.float32)
    return np.einsum("ij,jkn->ikn", weights, waves), float(spread)


def _from_motion(planes: Array, left: Array) -> Array:
    """For each cell, the share of what is left that a small shift of the scene would explain."""
    slopes = _waves(np.array(np.gradient(planes.mean(axis=0))))
    along = np.square(np.einsum("dkn,mkn->dmn", slopes, left))
    explained = (along / (np.square(slopes).sum(axis=1)[:, None] + LEAST_DEVIATION**2)).sum(axis=0)
    return np.asarray(
        explained.sum(axis=0) / (np.square(left).sum(axis=(0, 1)) + LEAST_DEVIATION**2)
    )


def _spectrum(left: Array, used: Array) -> Array:
    """(colour, 8, 8), with 1 for the noisiest. Medians leave out what little subject remains."""
    place, repeat, cell = (at[:: used.sum() // SPECTRUM_CELLS + 1] for at in np.nonzero(used))
    sizes = np.abs(left[place, :, repeat, :, cell])
    sizes /= sizes.mean(axis=(1, 2), keepdims=True) + LEAST_DEVIATION
    waves = np.median(sizes, axis=0) + LEAST_DEVIATION
    # A cell's mean is its brightness, so its neighbours in frequency stand in for it.
    amplitudes = np.column_stack([(waves[:, 0] + waves[:, SIDE - 1]) / 2, waves])
    amplitudes = amplitudes.reshape(-1, SIDE, SIDE)
    return np.asarray(amplitudes / by_colour(amplitudes).max())


def _agreed_and_own(level: Array, is_live: Array, is_still: Array) -> tuple[Array, Array]:
    """The level that the repeats agree on for each cell, and how far each repeat lies from that.

    A cell that is not still can lower the level, but not raise it.
    """
    typical = np.median(level[is_still])
    own = np.ma.median(np.ma.array(level, mask=~is_still), axis=2, keepdims=True)
    own = (own - np.ma.median(own, axis=1, keepdims=True)).filled(0)
    agreed = np.ma.median(np.ma.array(level - own, mask=~is_live), axis=1, keepdims=True).filled(0)
    return np.where(is_still, agreed, np.minimum(agreed, typical)), own
