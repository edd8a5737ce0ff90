"""Approximate profile-likelihood limits, in few evaluations and on coarse steps.

Each search begins at the Wald limit, from the point that the quadratic approximation predicts. The gradient
of the penalty that holds the optimiser there is the profile's slope, so Newton's method on the root of the
deviance gives the next level. It is kept within the bracket found so far, and its last step is taken on
trust.
"""

from dataclasses import dataclass, replace

import numpy as np

from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.inference.intervals.profile import levels, other_times
from compartmodel.inference.objective.objective import Objective, Penalty
from compartmodel.inference.optimise.maximise import Optima, Searches, StoppingRule, maximise
from compartmodel.inference.optimise.multistart import CheckedOptima, coarse_steps, onward
from compartmodel.inference.problem.problem import Problem

COARSE_SEARCH = StoppingRule(tolerance=0.2, most_evaluations=30, complete=False, trusted_step=0.5)
COARSE_ERROR = 0.05  # in log-likelihood; coarse steps that miss the optimum's by more are not used
STEEP = 2.0  # a profile with this many times the slope expected may be the work of an unstable step
STIFFNESS = 4.0  # of the penalty, in units of one over the standard error
FIRST_MOVE, LARGEST_GROWTH = 2.0, 3.0
# A step is the last if it is within this share of the distance gone, and the root this near its goal.
LAST_STEP, ROOT_TOLERANCE = 0.2, 0.5
WALL = 0.05  # so short a step is the last, however far below its goal the root is
FAR_BEYOND = 2.0  # a root this many times its goal is too far off for Newton's method
LEAST_ROOT = 0.5  # below it, the slope of the root is mostly rounding
# A value without bounds has no limit if it can move so far, or so far and onto a plateau. Large rates are
# slow to integrate, so it is not followed further.
ENDLESS, PLATEAU = float(np.log(1e3)), float(np.log(30))
MOST_ROUNDS = 12
BETTER_OPTIMUM = COARSE_SEARCH.tolerance + 2 * COARSE_ERROR  # a smaller gain may be an artefact of either


@dataclass(frozen=True)
class ProfilePoints:
    """Where each penalised search has ended, which is a point of the profile."""

    level: Floats
    root: Floats  # of the deviance
    slope: Floats  # of half the deviance, by the level
    point: Floats


class ApproximateProfiles:
    """One for each limit, of the `target` in the series at the place `owner`. See `profile.levels`."""

    def __init__(
        self, problem: Problem, series: Ints, found: CheckedOptima, limits: tuple[Ints, ...]
    ) -> None:
        owner, self.target, upper = limits
        self.problem, self.owner, self.side = problem, owner, 2 * upper - 1
        self.series, point = series[owner], found.optima.point
        self.better, self.gain = np.full(point.shape, np.nan), np.full(len(series), BETTER_OPTIMUM)
        self.centre, self.slopes = self._level(np.arange(len(owner)), point[owner])
        # The furthest level known to lie within the interval, the nearest beyond it, and their points.
        self.inner, self.outer = self.centre.copy(), np.full(len(owner), np.inf)
        self.inner_point, self.outer_point = point[owner], point[owner]

        box, of_r0 = problem.box[series], self.target == point.shape[1]
        target = np.where(of_r0, 0, self.target)
        self.bound = np.where(of_r0, np.inf, self.side * np.stack(box.ends)[upper, owner, target])
        self.unbounded = box.unbounded[target] & ~of_r0
        self.furthest = np.minimum(self.bound, self.centre + np.where(self.unbounded, ENDLESS, np.inf))

        searches = Searches(series, box.values(point))
        coarse = coarse_steps(problem, searches)
        error = Objective(problem, series, coarse).evaluate(searches.start).loglik - found.optima.loglik
        inaccurate = ~(np.abs(error) < COARSE_ERROR)
        coarse[inaccurate] = found.outcome[inaccurate]
        self.top = Objective(problem, series, coarse).evaluate(searches.start, complete=False).loglik[owner]
        self.steps = coarse[owner]

    def run(self, expected: Floats, covariance: Floats, goals: Floats) -> tuple[Floats, Flags]:
        """The level at which each root of the deviance meets its goal, and whether that was found."""
        goal, w = goals[self.owner], np.arange(len(self.owner))
        # How the point moves with the level.
        trace = np.einsum("sjk,sk->sj", covariance[self.owner], self.slopes)
        with np.errstate(all="ignore"):
            trace = np.nan_to_num(trace / np.einsum("sj,sj->s", trace, self.slopes)[:, None])
            aim = np.minimum(expected, self.centre + FIRST_MOVE / np.abs(trace).max(axis=1))
        slope = goal**2 / (aim - self.centre)
        for _ in range(MOST_ROUNDS):
            if not len(w) or self.problem.halt[0]:
                break
            move = (trace[w] * (aim[w] - self.inner[w])[:, None]).clip(-ENDLESS, ENDLESS)
            reached = self._penalised(w, self.inner_point[w] + move, aim[w], goal[w], slope[w])
            with np.errstate(all="ignore"):
                trace[w] = self._bracket(w, reached, goal[w], trace[w])
                aim[w], done = self._next_aim(w, reached, goal[w])
                slope[w] = np.maximum(goal[w] ** 2 / (aim[w] - self.centre[w]), reached.slope)
            w = w[~done]
        # A discontinuity in the likelihood beside the estimate is closed in on, but never met.
        bracketed = np.isfinite(self.outer[w])
        aim[w] = np.where(bracketed, self.outer[w], np.maximum(expected[w], self.inner[w]))
        w = w[~bracketed]
        return aim, ~np.isin(np.arange(len(aim)), w)

    def _bracket(self, w: Ints, reached: ProfilePoints, goal: Floats, trace: Floats) -> Floats:
        """Take in the points reached. Returns the trace from the inner ones onwards."""
        level, point, beyond = reached.level, reached.point, reached.root >= goal
        rose = ~beyond & (level > self.inner[w])
        trace[rose] = ((point - self.inner_point[w]) / (level - self.inner[w])[:, None])[rose]
        self.inner[w[rose]], self.inner_point[w[rose]] = level[rose], point[rose]
        self.outer[w[beyond]], self.outer_point[w[beyond]] = level[beyond], point[beyond]
        gap = (self.outer[w] - self.inner[w])[:, None]
        across = (self.outer_point[w] - self.inner_point[w]) / gap
        return np.asarray(np.nan_to_num(np.where(np.isfinite(gap), across, trace)))

    def _next_aim(self, w: Ints, reached: ProfilePoints, goal: Floats) -> tuple[Floats, Flags]:
        """And whether that is the limit."""
        level, root, inner, centre = reached.level, reached.root, self.inner[w], self.centre[w]
        gone, gap = inner - centre, self.outer[w] - inner
        newton = level + (goal - root) * np.maximum(root, LEAST_ROOT) / np.maximum(reached.slope, 0)
        inside = (newton >= inner) & (newton <= self.outer[w])
        further = np.minimum(np.where(inside, newton, np.inf), centre + LARGEST_GROWTH * gone)
        short = self.unbounded[w] & (gone < (1 - LAST_STEP) * PLATEAU)
        further[short] = np.minimum(further, centre + PLATEAU)[short]
        # Beyond a discontinuity, the slope tells nothing of where the limit lies.
        between = inner + gap * np.where(root > FAR_BEYOND * goal, 1 / (2 * FAR_BEYOND), 0.5)
        between = np.where(inside & (root <= FAR_BEYOND * goal), newton, between)
        aim = np.where(np.isinf(gap), further, between)
        step = np.abs(newton - level) / (level - centre)
        near = (np.abs(root - goal) < ROOT_TOLERANCE) & (step < LAST_STEP)
        # Once other values have met their bounds, the profile may rise like a wall.
        walled = (root < goal) & (step < WALL)
        done = (inside & (level > centre) & (near | walled)) | (gap < LAST_STEP * gone)
        unlimited = (aim >= self.furthest[w]) & (self.furthest[w] - inner < LAST_STEP * gone)
        unlimited |= self.unbounded[w] & ~short & np.isinf(gap) & (newton > centre + 2 * ENDLESS)
        return np.where(unlimited, self.bound[w], np.minimum(aim, self.furthest[w])), done | unlimited

    def _level(self, w: Ints, point: Floats) -> tuple[Floats, Floats]:
        return levels(self.problem, self.series[w], point, self.target[w], self.side[w])

    def _penalised(self, w: Ints, start: Floats, aim: Floats, goal: Floats, slope: Floats) -> ProfilePoints:
        """The penalty is aimed so as to end at `aim` if the profile has this slope there."""
        box = self.problem.box[self.series[w]]
        start = start.clip(*box.ends)
        level, gradient = self._level(w, start)
        stiffness = STIFFNESS * slope / goal
        slopes = gradient * stiffness[:, None]
        target = np.einsum("sj,sj->s", slopes, start) + (aim - level) * stiffness + slope / stiffness
        searches = Searches(self.series[w], box.values(start), Penalty(slopes, target))
        optima = self._maximised(w, searches)
        strain, drop = self._strain_and_drop(w, searches, optima)
        unexpected = ~((strain * stiffness < STEEP * slope) & (2 * drop < (goal + 1) ** 2))
        if len(again := self._refined(w, searches, np.flatnonzero(unexpected))):
            optima[again] = self._maximised(w[again], searches[again])
            strain, drop = self._strain_and_drop(w, searches, optima)
        point = optima.point
        for place in np.flatnonzero(drop < -BETTER_OPTIMUM):
            if -drop[place] > self.gain[owner := self.owner[w[place]]]:
                self.gain[owner] = -drop[place]
                self.better[owner] = box[place : place + 1].values(point[place])[0]
        level = self._level(w, point)[0]
        valid = np.isfinite(drop + level)
        return ProfilePoints(
            level=np.where(valid, level, aim),
            root=np.where(valid, np.sqrt(2 * drop.clip(0)), np.inf),
            slope=np.where(valid, strain * stiffness, 0.0),
            point=np.where(valid[:, None], point, start),
        )

    def _maximised(self, w: Ints, searches: Searches) -> Optima:
        problem, steps = self.problem, self.steps[w]
        free = maximise(problem, searches, steps, COARSE_SEARCH)
        timing = problem.plan.event_times
        if not timing.any():
            return free
        # A kink or a gap at a switch's time stops the other values too. So they get a turn of their own,
        # with the times held where they have got to, and held where they were.
        best = maximise(problem, replace(onward(problem, searches, free), held=timing), steps, COARSE_SEARCH)
        others = other_times(problem, self.target[w])
        start = np.where(others, problem.box[searches.series].values(self.inner_point[w]), searches.start)
        held = maximise(problem, replace(searches, start=start, held=others), steps, COARSE_SEARCH)
        for other in free, held:
            better = other.loglik > np.nan_to_num(best.loglik, nan=-np.inf)
            best[better] = other[better]
        return best

    def _strain_and_drop(self, w: Ints, searches: Searches, optima: Optima) -> tuple[Floats, Floats]:
        """How far each point falls short of its penalty's target, and its log-likelihood of the optimum's."""
        assert searches.penalty is not None
        strain = -searches.penalty.miss(optima.point)
        return strain, self.top[w] - (optima.loglik + 0.5 * strain**2)

    def _refined(self, w: Ints, searches: Searches, chosen: Ints) -> Ints:
        """Those of the chosen searches whose start needs a finer step, which their search then keeps."""
        if not len(chosen):
            return chosen
        needed = coarse_steps(self.problem, searches[chosen])
        old, new = self.steps.resolution[w[chosen]], needed.resolution
        finer = np.where(
            new.method == old.method, new.step_or_tolerance < old.step_or_tolerance, new.method > old.method
        )
        finer &= ~needed.failed
        self.steps[w[chosen[finer]]] = needed[finer]
        return chosen[finer]
