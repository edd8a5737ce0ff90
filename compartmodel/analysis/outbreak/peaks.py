"""The highest point of sampled curves, located between the samples by running again on ever finer grids."""

from collections.abc import Callable

import numpy as np

from compartmodel.analysis.plan import Array, Mask, Places

# The curves (by their rows) at times shaped (rows, T).
Sampler = Callable[[Places, Array], Array]

RIVALS = 4  # local maxima examined for each curve
RIVAL_HEIGHT = 0.35  # of the highest sample: a peak can fall by 1/e before the next one is taken
ZOOM = np.linspace(0.0, 1.0, 17)
MOST_ZOOMS = 11  # each narrows the bracket eightfold, which pins a corner or a jump to 1e-10 of it
SMOOTH = 0.05  # the largest third difference, relative to the second, at which a quartic is trusted
FINE = 1e-8  # a tolerance at which the time is wanted to seven digits
SMOOTH_IF_FINE = SMOOTH / 8
EQUAL_PROMISE = 0.02  # of the height: samples cannot rank peaks as close as this
FLAT = 1e-13
NEWTON_STEPS = 3


def highest_samples(times: Array, curves: Array) -> tuple[Array, Array]:
    """The time and the height of each curve's highest sample."""
    rows, best = np.arange(len(curves)), curves.argmax(axis=1)
    heights = curves[rows, best]
    return np.where(np.isnan(heights), np.nan, times[rows, best]), heights


def locate_peaks(sample: Sampler, times: Array, curves: Array, tolerance: float) -> tuple[Array, Array]:
    """The time and the height of each curve's maximum. One that only levels off peaks at its end."""
    when, height = highest_samples(times, curves)
    margin = tolerance * np.abs(height)
    levels_off = curves[:, -1] >= height - margin
    constant = levels_off & (curves.min(axis=1) >= height - margin)
    when[levels_off] = np.where(constant, times[:, 0], times[:, -1])[levels_off]
    plateau = levels_off & (curves[:, -2] >= height - margin)

    padded = np.pad(curves, ((0, 0), (1, 1)), constant_values=-np.inf)
    rival = (curves > padded[:, :-2]) & (curves >= padded[:, 2:])
    rival &= curves >= (height - (1 - RIVAL_HEIGHT) * np.abs(height))[:, None]
    rival[plateau] &= np.abs(curves[plateau] - height[plateau, None]) > margin[plateau, None]
    rows, places = np.nonzero(rival)
    # Of cycles that repeat, the first is the peak.
    promise = _promise(padded, rows, places)
    equals = np.flatnonzero(promise >= (height - EQUAL_PROMISE * np.abs(height))[rows])
    promise[equals[np.unique(rows[equals], return_index=True)[1]]] = np.inf
    order = np.lexsort((-promise, rows))
    rows, places = rows[order], places[order]
    rank = np.arange(len(rows)) - np.searchsorted(rows, rows)

    best = np.where(plateau, height + margin, -np.inf)
    for turn in range(RIVALS):
        row, place = rows[rank == turn], places[rank == turn]
        low, high = (times[row, np.clip(place + side, 0, times.shape[1] - 1)] for side in (-1, 1))
        found_when, found = _zoomed(sample, row, low, high, SMOOTH if tolerance > FINE else SMOOTH_IF_FINE)
        better = found > best[row] + margin[row] * np.where(found_when < when[row], -1, 1) * (turn > 0)
        row = row[better]
        when[row], height[row], best[row] = found_when[better], found[better], found[better]
    return when, height


def _promise(padded: Array, rows: Places, places: Places) -> Array:
    """The top of the parabola through a local maximum and its neighbours."""
    before, at, after = (padded[rows, places + shift] for shift in range(3))
    with np.errstate(all="ignore"):
        rise = (after - before) ** 2 / (8 * (2 * at - before - after))
    return np.asarray(at + np.where(np.isfinite(rise), rise, 0.0))


def _zoomed(sample: Sampler, rows: Places, low: Array, high: Array, roughest: float) -> tuple[Array, Array]:
    when, height = np.full(len(rows), np.nan), np.full(len(rows), np.nan)
    active = np.arange(len(rows))
    for _ in range(MOST_ZOOMS):
        if not active.size:
            break
        times = low[:, None] + (high - low)[:, None] * ZOOM
        curves = sample(rows[active], times)
        when[active], height[active] = highest_samples(times, curves)
        each, best = np.arange(len(active)), curves.argmax(axis=1)
        centre = np.clip(best, 2, len(ZOOM) - 3)
        shift, top, smooth = _quartic_top(curves[each[:, None], centre[:, None] + np.arange(-2, 3)], roughest)
        smooth &= best == centre
        when[active[smooth]] += (shift * (high - low) * ZOOM[1])[smooth]
        height[active[smooth]] = top[smooth]

        falls_away = (best == 0) & _leaves(curves[:, :3]) | (best == len(ZOOM) - 1) & _leaves(
            curves[:, :-4:-1]
        )
        unsettled = ~smooth & ~falls_away & (np.ptp(curves, axis=1) > FLAT * np.abs(height[active]))
        low, high = (times[each, np.clip(best + side, 0, len(ZOOM) - 1)][unsettled] for side in (-1, 1))
        active = active[unsettled]
    return when, height


def _leaves(edge: Array) -> Mask:
    """Whether the curve falls from the very first of these three samples."""
    return np.asarray(4 * edge[:, 1] - 3 * edge[:, 0] - edge[:, 2] <= 0)


def _quartic_top(five: Array, roughest: float) -> tuple[Array, Array, Mask]:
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
