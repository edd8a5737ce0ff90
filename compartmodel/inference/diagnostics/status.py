"""The status of each fitted series, and a message that says what to do about it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.core.wording import listed
from compartmodel.inference.diagnostics.identifiability import missing_limits, undetermined
from compartmodel.inference.diagnostics.resets import emptied
from compartmodel.inference.diagnostics.wording import joined, worded
from compartmodel.inference.intervals.methods import Intervals
from compartmodel.inference.intervals.modes import Rivals, beyond
from compartmodel.inference.intervals.rough_profile import RoughProfiles
from compartmodel.inference.intervals.wald import Curvature, Estimates
from compartmodel.inference.intervals.widths import widths_of
from compartmodel.inference.likelihood import families
from compartmodel.inference.likelihood.kernel import COUNT, IMPOSSIBLE_AT, SURPRISE
from compartmodel.inference.optimise.multistart import Found
from compartmodel.inference.plan import Plan
from compartmodel.inference.problem import Problem
from compartmodel.runs import diagnostics
from compartmodel.runs.trajectories import failure

# From the best to the worst; a series gets the worst that applies.
STATUSES = ("ok", "at_bound", "not_identified", "not_converged", "no_data", "failed")
OK, AT_BOUND, NOT_IDENTIFIED, NOT_CONVERGED, NO_DATA, FAILED = range(len(STATUSES))

# A stalled search has still arrived if a full step would gain or move no more than this.
NEGLIGIBLE_GAIN, NEGLIGIBLE_STEP = 1e-3, 1e-6
# Data are too noisy for their family when Pearson's statistic is this many times its expectation,
# and this many of its standard deviations above it.
NOISY_RATIO, NOISY_DEVIATIONS = 2.0, 4.0
NOISE_ADVICE = {
    families.POISSON: "Use negbinomial with a fitted size",
    families.BINOMIAL: "Use negbinomial with a fitted size",
    families.NEGBINOMIAL: "Fit the size, or allow a smaller one",
    families.NORMAL: "Fit the standard deviation, or allow a larger one",
    families.LOGNORMAL: "Fit the standard deviation, or allow a larger one",
}
ROUGH = "Intervals are rough here; --intervals profile is better."

# What a warning about a batch says of some of its series.
NOISY = "the data are far noisier than the family allows, so the intervals are too narrow"
DRIFTING = "the curve misses the shape of the data, so the intervals are too narrow"
INACCURATE = "the integration is inaccurate"
AMBIGUOUS = "the data fit two sets of values almost equally well"
EMPTIED = "an event empties what is observed"
NEGATIVE = "a compartment goes negative"


@dataclass
class Verdicts:
    status: Ints
    messages: dict[int, list[str]] = field(default_factory=dict)
    # For each warning, the series that it is about and what it says of each.
    doubts: dict[str, dict[int, str]] = field(default_factory=dict)

    def add(self, series: int | np.integer, status: int, message: str, doubt: str | None = None) -> None:
        self.status[series] = max(self.status[series], status)
        self.messages.setdefault(int(series), []).append(message)
        if doubt is not None:
            self.doubts.setdefault(doubt, {}).setdefault(int(series), message)


def judge_failures(
    problem: Problem, series: Ints, found: Found, verdicts: Verdicts, row_at: Callable[[int, float], str]
) -> Flags:
    """Returns the series that have a fit."""
    plan, optima, outcome = problem.plan, found.optima, found.outcome
    impossible = optima.tally(IMPOSSIBLE_AT)
    fitted = np.isfinite(optima.loglik) & np.isinf(impossible).all(axis=1)
    resets = dict(emptied(problem, series, optima))
    for place in np.flatnonzero(~fitted):
        if outcome.failed[place]:
            values = problem.values_at(series[[place]], problem.box.start[series[[place]]])[0]
            cause = failure(plan.blueprint, values, outcome.status[place], outcome.ended[place], plan.solver)
            message = f"No start led to a run that could be finished. {cause}"
        elif np.isfinite(optima.loglik[place]):
            cell = int(np.argmin(impossible[place]))
            why = (
                "it is more than n, or p is 0 or at least 1"
                if plan.families[cell] == families.BINOMIAL
                else "the mean is 0 or less there"
            )
            row = row_at(series[place], impossible[place, cell])
            advice = resets.pop(
                series[place], "Change the model or its initial values, or leave the row out."
            )
            name = plan.observed[cell][0]
            message = f"{name} in the row at {row} cannot occur for any values tried: {why}. {advice}"
        else:
            message = (
                "The likelihood is not a number at any start. Check that what is observed is finite, and "
                "that each size or standard deviation is above 0."
            )
        verdicts.add(series[place], FAILED, message)
    for one, message in resets.items():
        verdicts.add(one, OK, message, EMPTIED)
    return np.asarray(fitted)


def judge_fits(
    problem: Problem,
    series: Ints,
    found: Found,
    intervals: Intervals,
    verdicts: Verdicts,
    method: str,
) -> None:
    curvature, wald = intervals.curvature, intervals.wald
    for one in series[intervals.doubtful]:
        verdicts.add(one, NOT_CONVERGED, "The profiles kept meeting better optima. Try more starts.")
    for place in np.flatnonzero(_unfinished(problem, found, curvature)).tolist():
        advice = "Try more starts, other starting values or narrower bounds."
        verdicts.add(
            series[place], NOT_CONVERGED, f"The search stopped before it reached an optimum. {advice}"
        )
    for place, message in _on_bounds(problem, series, curvature, wald.value, method):
        verdicts.add(series[place], AT_BOUND, message)
    widths = widths_of(problem, series, intervals.estimates)
    for place, silenced, message in undetermined(problem, series, found, intervals, widths, method):
        verdicts.add(series[place], AT_BOUND if silenced else NOT_IDENTIFIED, message)
    for place, message in missing_limits(problem.plan, widths, verdicts.status[series] == OK):
        verdicts.add(series[place], OK, message)
    for place, message in _far_from_quadratic(problem.plan, intervals.rough, method):
        verdicts.add(series[place], OK, message)
    for place, message in _noisy(problem, found, curvature):
        verdicts.add(series[place], OK, message, NOISY)
    solver, outcome = problem.plan.solver, found.outcome
    if solver.method != "euler":  # which is a model of its own
        for place in np.flatnonzero(~(outcome.error <= diagnostics.tolerated(solver))).tolist():
            verdicts.add(
                series[place],
                OK,
                diagnostics.inaccuracy(outcome.error[place], solver),
                INACCURATE,
            )
    for place in np.flatnonzero(outcome.deficit > diagnostics.tolerated(solver)).tolist():
        one, offsets = series[[place]], problem.timeline.offsets
        times = problem.timeline.times[offsets[one[0]] : offsets[one[0] + 1]]
        values = problem.values_at(one, wald.value[[place], :-1])[0]
        if text := diagnostics.negative_amount(problem.plan.blueprint, values, times, solver):
            verdicts.add(series[place], OK, text, NEGATIVE)


def judge_drifts(plan: Plan, series: Ints, correlations: Floats, verdicts: Verdicts) -> None:
    for place in np.flatnonzero(np.isfinite(correlations).any(axis=1)):
        cell = int(np.nanargmax(correlations[place]))
        verdicts.add(
            series[place],
            OK,
            f"The residuals of {plan.observed[cell][0]} come in long runs (autocorrelation "
            f"{correlations[place, cell]:.2f}), which the intervals do not allow for. "
            "Check the curve (--plot).",
            DRIFTING,
        )


def judge_rivals(plan: Plan, series: Ints, rivals: Rivals, estimates: Estimates, verdicts: Verdicts) -> None:
    """Tells of each series' best rival that lies outside the intervals."""
    names, outside = plan.estimated, beyond(rivals, estimates)
    distinct = np.flatnonzero(outside.any(axis=1))
    for one in distinct[np.unique(rivals.places[distinct], return_index=True)[1]]:
        values = listed(
            f"{names[j]} = {rivals.estimates.value[one, j]:.3g}" for j in np.flatnonzero(outside[one])
        )
        verdicts.add(
            series[rivals.places[one]],
            OK,
            f"Another optimum, with {values}, fits almost as well (loglik {rivals.gap[one]:.2f} lower). "
            "The intervals span both; narrow the bounds if it is implausible.",
            AMBIGUOUS,
        )


def _unfinished(problem: Problem, found: Found, curvature: Curvature) -> Flags:
    # A switch's time may rest on a corner of the likelihood, where the gradient does not vanish.
    if any(problem.plan.program.timing) or not (found.stalled | found.spent).any():
        return found.spent
    gradient = found.optima.gradient
    step = np.einsum("sjk,sk->sj", curvature.covariance, gradient)
    unsettled = (0.5 * (step * gradient).sum(axis=1) > NEGLIGIBLE_GAIN) & (
        np.abs(step) > NEGLIGIBLE_STEP
    ).any(axis=1)
    return np.asarray((found.stalled | found.spent) & unsettled)


def _far_from_quadratic(plan: Plan, rough: RoughProfiles, method: str) -> Iterator[tuple[int, str]]:
    names = np.array(plan.estimated)

    def word(skewed: Flags, unsettled: Flags) -> str:
        if unsettled or method != "wald":
            upshot = "so the intervals are unreliable; use --intervals profile"
        else:
            upshot = "so a rough profile replaces the Wald limits; standard errors are a poor guide"
        return f"The likelihood is far from quadratic in {joined(names[skewed])}, {upshot}."

    places = np.flatnonzero(rough.skewed.any(axis=1))
    return zip(places.tolist(), worded(word, rough.skewed[places], rough.unsettled[places]), strict=True)


def _on_bounds(
    problem: Problem, series: Ints, curvature: Curvature, value: Floats, intervals: str
) -> Iterator[tuple[int, str]]:
    places = np.flatnonzero(curvature.held.any(axis=1))
    plan, box = problem.plan, problem.box[series[places]]
    sizes = (plan.spreads.sets & (plan.families == families.NEGBINOMIAL)).any(axis=1)

    def word(held: Flags, lows: Flags, bounds: Floats, reached: Flags) -> str:
        clauses, advice = [], {}
        for j in np.flatnonzero(held).tolist():
            name, low = plan.names[j], lows[j]
            if box.bare[j]:
                clauses.append(f"{name} runs off towards {'0' if low else 'infinity'}")
            else:
                verb = "is at" if reached[j] else "runs off towards"
                clauses.append(f"{name} {verb} its {'lower' if low else 'upper'} bound, {bounds[j]:g}")
            if sizes[j] and not low:
                advice["The counts are as regular as it allows; poisson may do."] = True
            elif box.bare[j]:
                advice["A simpler model fits as well, or bounds are needed."] = True
            else:
                advice["Widen the bound if that makes sense."] = True
        if intervals != "profile":
            advice[ROUGH] = True
        return " ".join(["; ".join(clauses) + ".", *advice])

    lows = curvature.ends[places] < 0
    bounds = np.where(lows, box.lower, box.upper)
    messages = worded(word, curvature.held[places], lows, bounds, value[places, :-1] == bounds)
    return zip(places.tolist(), messages, strict=True)


def _noisy(problem: Problem, found: Found, curvature: Curvature) -> Iterator[tuple[int, str]]:
    counts, plan = found.optima.tally(COUNT), problem.plan
    freedom = np.maximum(counts * (1 - len(plan.names) / counts.sum(axis=1, keepdims=True)), 1)
    ratio = found.optima.tally(SURPRISE) / freedom
    noisy = ratio > np.maximum(NOISY_RATIO, 1 + NOISY_DEVIATIONS * np.sqrt(2 / freedom))
    for place in np.flatnonzero(noisy.any(axis=1)):
        # One sentence for the worst cell of each statement, which may have hundreds.
        worst = {}
        for cell in sorted(np.flatnonzero(noisy[place]), key=ratio[place].__getitem__):
            worst[plan.observed[cell][1].name] = cell
        for cell in sorted(worst.values()):
            name, statement = plan.observed[cell]
            advice = NOISE_ADVICE[plan.families[cell]]
            if curvature.estimated[place, cell]:
                advice = "Its spread is fitted already, so look for outliers among the residuals (--curves)"
            times = f"{float(f'{ratio[place, cell]:.2g}'):,g}"
            yield (
                int(place),
                f"{name} is overdispersed, with {times} times the variance that {statement.family} allows, "
                f"so the intervals are too narrow. {advice}.",
            )
