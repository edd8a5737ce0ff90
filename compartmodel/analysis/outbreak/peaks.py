"""The highest point of sampled curves, located between the samples by running again on ever finer grids."""

import numpy as np

from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.runs.brackets import Sampler, refine

CANDIDATES = 4  # local maxima examined for each curve
CANDIDATE_HEIGHT = 0.35  # of the highest sample: a peak can fall by 1/e before the next one is taken
POINTS, ROUNDS = 17, 11  # each round narrows a bracket eightfold, which locates a corner to 1e-10 of it
SMOOTH = 0.05  # the largest third difference, relative to the second, at which a quartic is accurate
FINE = 1e-8  # a tolerance at which the time is wanted to seven digits
SMOOTH_IF_FINE = SMOOTH / 8
SAME_HEIGHT = 0.02  # of the height: samples cannot rank peaks as close as this
FLAT = 1e-13
NEWTON_STEPS = 3


def highest_samples(times: Floats, curves: Floats) -> tuple[Floats, Floats]:
    """The time and the height of each curve's highest sample."""
    rows, best = np.arange(len(curves)), curves.argmax(axis=1)
    heights = curves[rows, best]
    return np.where(np.isnan(heights), np.nan, times[rows, best]), heights


def locate_peaks(sample: Sampler, times: Floats, curves: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """The time and the height of each curve's maximum. One that only levels off peaks at its end."""
    when, height = highest_samples(times, curves)
    margin = tolerance * np.abs(height)
    levels_off = curves[:, -1] >= height - margin
    constant = levels_off & (curves.min(axis=1) >= height - margin)
    when[levels_off] = np.where(constant, times[:, 0], times[:, -1])[levels_off]
    plateau = levels_off & (curves[:, -2] >= height - margin)

    padded = np.pad(curves, ((0, 0), (1, 1)), constant_values=-np.inf)
    candidate = (curves > padded[:, :-2]) & (curves >= padded[:, 2:])
    candidate &= curves >= (height - (1 - CANDIDATE_HEIGHT) * np.abs(height))[:, None]
    candidate[plateau] &= np.abs(curves[plateau] - height[plateau, None]) > margin[plateau, None]
    rows, places = np.nonzero(candidate)
    # Of cycles that repeat, the first is the peak.
    vertex = _vertex_height(padded, rows, places)
    equals = np.flatnonzero(vertex >= (height - SAME_HEIGHT * np.abs(height))[rows])
    vertex[equals[np.unique(rows[equals], return_index=True)[1]]] = np.inf
    order = np.lexsort((-vertex, rows))
    rows, places = rows[order], places[order]
    rank = np.arange(len(rows)) - np.searchsorted(rows, rows)

    best = np.where(plateau, height + margin, -np.inf)
    for turn in range(CANDIDATES):
        row, place = rows[rank == turn], places[rank == turn]
        low, high = (times[row, np.clip(place + side, 0, times.shape[1] - 1)] for side in (-1, 1))
        found_when, found = _refined(sample, row, low, high, SMOOTH if tolerance > FINE else SMOOTH_IF_FINE)
        better = found > best[row] + margin[row] * np.where(found_when < when[row], -1, 1) * (turn > 0)
        row = row[better]
        when[row], height[row], best[row] = found_when[better], found[better], found[better]
    return when, height


def _vertex_height(padded: Floats, rows: Ints, places: Ints) -> Floats:
    """The top of the parabola through a local maximum and its neighbours."""
    before, at, after = (padded[rows, places + shift] for shift in range(3))
    with np.errstate(all="ignore"):
        rise = (after - before) ** 2 / (8 * (2 * at - before - after))
    return np.asarray(at + np.where(np.isfinite(rise), rise, 0.0))


def _refined(
    sample: Sampler, rows: Ints, low: Floats, high: Floats, roughest: float
) -> tuple[Floats, Floats]:
    when, height = np.full(len(rows), np.nan), np.full(len(rows), np.nan)

    def narrow(active: Ints, times: Floats, curves: Floats) -> tuple[Ints, Ints, Flags]:
        when[active], height[active] = highest_samples(times, curves)
        best, last = curves.argmax(axis=1), POINTS - 1
        centre = np.clip(best, 2, last - 2)
        five = np.take_along_axis(curves, centre[:, None] + np.arange(-2, 3), axis=1)
        shift, top, smooth = _quartic_top(five, roughest)
        smooth &= best == centre
        when[active[smooth]] += (shift * (times[:, -1] - times[:, 0]) / last)[smooth]
        height[active[smooth]] = top[smooth]
        at_edge = (best == 0) & _leaves(curves[:, :3]) | (best == last) & _leaves(curves[:, :-4:-1])
        varies = np.ptp(curves, axis=1) > FLAT * np.abs(height[active])
        return np.maximum(best - 1, 0), np.minimum(best + 1, last), ~smooth & ~at_edge & varies

    refine(lambda active, times: sample(rows[active], times), narrow, low, high, POINTS, ROUNDS)
    return when, height


def _leaves(edge: Floats) -> Flags:
    """Whether the curve falls from the very first of these three samples."""
    return np.asarray(4 * edge[:, 1] - 3 * edge[:, 0] - edge[:, 2] <= 0)


def _quartic_top(five: Floats, roughest: float) -> tuple[Floats, Floats, Flags]:
    """The offset (in samples) and height of the top of the quartic, and whether the curve is that smooth."""
    a, b, c, d, e = five.T
    third, fourth = (e - 2 * d + 2 * b - a) / 2, a - 4 * b + 6 * c - 4 * d + e
    first, second = (d - b) / 2 - third / 6, b - 2 * c + d - fourth / 12
    x = np.zeros(len(five))
    with np.errstate(all="ignore"):
        for _ in range(NEWTON_STEPS):
            x -= (first + x * (second + x * (third / 2 + x * fourth / 6))) / (second + x * third)
        top = c + x * (first + x * (second / 2 + x * (third / 6 + x * fourth / 24)))
    return x, top, (np.abs(third) < -roughest * second) & (np.abs(fourth) < -roughest / 4 * second)
