"""Practical identifiability: what the data leave undetermined, in words."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from compartmodel.core.arrays import Flags, Ints
from compartmodel.core.graphs import connected
from compartmodel.core.wording import counted
from compartmodel.inference.diagnostics.wording import joined, worded
from compartmodel.inference.intervals.methods import ConfidenceIntervals
from compartmodel.inference.intervals.student import NORMAL_QUANTILE
from compartmodel.inference.intervals.wald import UNIDENTIFIED, Curvature
from compartmodel.inference.intervals.widths import WIDEST_FACTOR, WIDEST_R0_FACTOR, Widths
from compartmodel.inference.optimise.multistart import CheckedOptima
from compartmodel.inference.problem.plan import Plan
from compartmodel.inference.problem.problem import Problem

# An interval wider than this in coordinates, a factor of a million, that also fills the bounds says nothing.
WIDEST_INTERVAL = 13.8
EXACT = 1e-6  # residuals below this share of the data are nothing
WITHOUT_EFFECT = 1 - 1e-9  # the share of the null space in a value that has no effect at all
TRADE_OFF = 0.95  # the correlation from which two values are named as trading off


def undetermined(
    problem: Problem,
    series: Ints,
    found: CheckedOptima,
    intervals: ConfidenceIntervals,
    widths: Widths,
    method: str,
) -> Iterator[tuple[int, bool, str]]:
    """Each such series' place, whether a value on its bound may be the whole cause, and the message."""
    box, plan, curvature, wald = problem.box[series], problem.plan, intervals.curvature, intervals.wald
    deviation = np.sqrt(np.abs(np.einsum("sjj->sj", curvature.covariance)))
    fills_bounds = box.unbounded | ((wald.lo[:, :-1] <= box.lower) & (wald.hi[:, :-1] >= box.upper))
    unidentified, scarce = curvature.unidentified, dict(_scarce(plan, found, curvature))
    # A profile knows better than the curvature does.
    vague = (2 * NORMAL_QUANTILE * deviation > WIDEST_INTERVAL) & fills_bounds & ~unidentified
    vague &= ~(intervals.profiled & np.isfinite(intervals.own.lo[:, :-1]) & ~curvature.held)
    fills = widths.fills & ~unidentified & ~vague
    # A value that runs off is told of as such.
    loose = widths.loose & ~unidentified & ~vague & ~(curvature.held & box.unbounded)
    yield from ((place, False, message) for place, message in scarce.items())
    open_ = vague | fills | loose
    places = np.setdiff1d(np.flatnonzero((unidentified | open_).any(axis=1) | widths.r0), list(scarce))
    null_space, deviation, r0 = curvature.null_space[places], deviation[places], widths.r0[places]
    idle = np.einsum("sjj->sj", null_space) > WITHOUT_EFFECT
    trading = unidentified[places] & ~idle
    tied = (np.abs(null_space) * len(plan.names) > UNIDENTIFIED) & trading[:, None] & trading[:, :, None]
    close = np.abs(curvature.covariance[places]) > TRADE_OFF * deviation[:, None] * deviation[:, :, None]
    close &= ~np.eye(len(plan.names), dtype=bool)
    partners = (close & vague[places, :, None]).any(axis=1) & ~idle
    # A value on its bound often silences another, as an effect of 0 does its date.
    silenced = (curvature.held[places] & ~plan.dispersions.values).any(axis=1)
    silenced &= ~(partners | trading).any(axis=1) & ~r0
    unchecked = ~intervals.rough.checked[places] & (method == "wald")
    facts = idle, trading, tied, vague[places], partners, fills[places], loose[places], r0, unchecked
    messages = worded(partial(_text, np.array(plan.names), plan.estimated[-1]), *facts)
    yield from zip(places.tolist(), silenced.tolist(), messages, strict=True)


def _text(
    names: np.ndarray,
    r0_name: str,
    idle: Flags,
    trading: Flags,
    tied: Flags,
    vague: Flags,
    partners: Flags,
    fills: Flags,
    loose: Flags,
    r0: Flags,
    unchecked: Flags,
) -> str:
    sentences = [f"The fit does not change with {joined(names[idle])}."] if idle.any() else []
    edges = [(j, k) for j, k in np.argwhere(tied).tolist()]
    for group in sorted({tuple(sorted(connected(j, edges))) for j in np.flatnonzero(trading).tolist()}):
        sentences.append(
            f"{joined(names[list(group)])} trade off exactly or nearly so: the data fix only a combination."
        )
    if vague.any():
        cause = ", which trade off" if partners.any() else ""
        if (others := partners & ~vague).any():
            cause = f", through a trade-off with {joined(names[others])}"
        sentences.append(f"The data say almost nothing of {joined(names[vague])}{cause}.")
    if filling := names[fills].tolist():
        whose = (
            "its interval is about as wide as its"
            if len(filling) == 1
            else "their intervals span most of their"
        )
        sentences.append(f"The data do not determine {joined(names[fills])}: {whose} bounds.")
    unknown = [f"{r0_name} within a factor of {WIDEST_R0_FACTOR:g}"] if r0 else []
    unknown += [f"{joined(names[loose])} within a factor of {WIDEST_FACTOR:g}"] if loose.any() else []
    if unknown:
        sentences.append(f"The data do not fix {', nor '.join(unknown)}.")
    advice = "Fit fewer parameters (--fit, --set), or observe more."
    if unchecked and (trading | vague | fills | loose | r0).any():
        advice += " Wald limits can be far off here, so first confirm this with --intervals profile."
    return " ".join([*sentences, advice])


def missing_limits(plan: Plan, widths: Widths, chosen: Flags) -> Iterator[tuple[int, str]]:
    """Of the chosen series, those with an interval that a bound cuts short, or that was not found."""
    names = np.array(plan.estimated)

    def word(below: Flags, above: Flags, lost: Flags) -> str:
        sides = {"lower": below, "upper": above}
        limits = [f"no {side} limit on {joined(names[:-1][own])}" for side, own in sides.items() if own.any()]
        sentences = [f"Within the bounds, the data set {', and '.join(limits)}."] if limits else []
        if lost.any():
            sentences.append(f"No interval was found for {joined(names[lost])}. Try other --intervals.")
        return " ".join(sentences)

    facts = widths.open_below, widths.open_above, widths.lost
    places = np.flatnonzero(chosen & np.hstack(facts).any(axis=1))
    return zip(places.tolist(), worded(word, *(fact[places] for fact in facts)), strict=True)


def _scarce(plan: Plan, found: CheckedOptima, curvature: Curvature) -> Iterator[tuple[int, str]]:
    optima, names = found.optima, np.array(plan.names)
    counts = optima.counts
    count, implicit = counts.sum(axis=1), plan.dispersions.implicit & (counts > 0)
    few = (count < len(names) + implicit.sum(axis=1)) | np.isnan(curvature.freedom)
    for place in np.flatnonzero(few).tolist():
        yield (
            place,
            f"{counted(int(count[place]), 'value')} cannot determine {joined(names)} with their uncertainty. "
            "Fit fewer parameters, or add data.",
        )
    # The likelihood has no maximum if the curve can pass through all the values of a column of least squares.
    exact = (
        implicit & (counts <= len(names)) & (optima.rmse * np.sqrt(counts) <= EXACT * optima.largest_value)
    )
    for place, cell in np.argwhere(exact & ~few[:, None]).tolist():
        yield (
            place,
            f"{plan.observed[cell][0]} has too few values to estimate its standard deviation, so the fit is "
            "forced through them. Give one, as in normal(mean, 10).",
        )
