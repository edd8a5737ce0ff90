"""Walks from an optimum to the limits of its profiles, in few evaluations and on coarse steps.

Each begins at the Wald limit, from the point that the quadratic approximation predicts. The pull that holds
the optimiser there is the profile's slope, so Newton's method on the root of the deviance gives the next
level. It is kept within the bracket found so far, and its last step is taken on trust.
"""

from dataclasses import dataclass, replace

import numpy as np

from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.inference.intervals.profile import levels, other_times
from compartmodel.inference.intervals.wald import Derived
from compartmodel.inference.optimise.multistart import Found, coarse_steps, onward
from compartmodel.inference.problem import EVALUATE_ONLY, Goal, Optima, Problem, Tasks, optimise

CLIMB = Goal(tolerance=0.2, most_evaluations=30, complete=False, trusted_step=0.5)
COARSE_ERROR = 0.05  # in log-likelihood; coarse steps that miss the optimum's by more are not used
STEEP = 2.0  # a profile with this many times the slope expected may be the work of an unstable step
STIFFNESS = 4.0  # of the pull, in units of one over the standard error
FIRST_MOVE, LARGEST_GROWTH = 2.0, 3.0
# A step is the last if it is within this share of the distance gone, and the root this near its goal.
LAST_STEP, ROOT_TOLERANCE = 0.2, 0.5
WALL = 0.05  # so short a step is the last, however far below its goal the root is
JUMP = 2.0  # a root this many times its goal is too far off for Newton's method
LEAST_ROOT = 0.5  # below it, the slope of the root is mostly rounding
# A value without bounds has no limit if it can move so far, or so far and onto a plateau. Large rates are
# slow to integrate, so it is not followed further.
ENDLESS, PLATEAU = float(np.log(1e3)), float(np.log(30))
MOST_ROUNDS = 12
BETTER_OPTIMUM = CLIMB.tolerance + 2 * COARSE_ERROR  # a smaller gain may be an artefact of either


@dataclass(frozen=True)
class Reached:
    """Where each pull has ended, which is a point of the profile."""

    level: Floats
    root: Floats  # of the deviance
    slope: Floats  # of half the deviance, by the level
    point: Floats


class RoughWalks:
    """One for each limit, of the `target` in the series at the place `owner`. See `profile.levels`."""

    def __init__(
        self, problem: Problem, series: Ints, found: Found, derived: Derived, limits: tuple[Ints, ...]
    ) -> None:
        owner, self.target, upper = limits
        self.problem, self.derived, self.owner, self.side = problem, derived, owner, 2 * upper - 1
        self.series, point = series[owner], found.optima.point
        self.better, self.gain = np.full(point.shape, np.nan), np.full(len(series), BETTER_OPTIMUM)
        self.centre, self.slopes = self._level(np.arange(len(owner)), point[owner])
        # The furthest level known to lie within the interval, the nearest beyond it, and their points.
        self.inner, self.outer = self.centre.copy(), np.full(len(owner), np.inf)
        self.inner_point, self.outer_point = point[owner], point[owner]

        box, of_r0 = problem.box[series], self.target == point.shape[1]
        target = np.where(of_r0, 0, self.target)
        self.bound = np.where(of_r0, np.inf, self.side * np.stack(box.ends)[upper, owner, target])
        self.bare = box.bare[target] & ~of_r0
        self.furthest = np.minimum(self.bound, self.centre + np.where(self.bare, ENDLESS, np.inf))

        tasks = Tasks(series, box.values(point))
        coarse = coarse_steps(problem, tasks)
        error = optimise(problem, tasks, coarse, EVALUATE_ONLY).loglik - found.optima.loglik
        inaccurate = ~(np.abs(error) < COARSE_ERROR)
        coarse[inaccurate] = found.outcome[inaccurate]
        self.top = optimise(problem, tasks, coarse, replace(EVALUATE_ONLY, complete=False)).loglik[owner]
        self.steps = coarse[owner]

    def walk(self, expected: Floats, covariance: Floats, goals: Floats) -> tuple[Floats, Flags]:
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
            reached = self._pulled(w, self.inner_point[w] + move, aim[w], goal[w], slope[w])
            with np.errstate(all="ignore"):
                trace[w] = self._bracket(w, reached, goal[w], trace[w])
                aim[w], done = self._next_aim(w, reached, goal[w])
                slope[w] = np.maximum(goal[w] ** 2 / (aim[w] - self.centre[w]), reached.slope)
            w = w[~done]
        # A jump in the likelihood beside the estimate is closed in on, but never met.
        bracketed = np.isfinite(self.outer[w])
        aim[w] = np.where(bracketed, self.outer[w], np.maximum(expected[w], self.inner[w]))
        w = w[~bracketed]
        return aim, ~np.isin(np.arange(len(aim)), w)

    def _bracket(self, w: Ints, reached: Reached, goal: Floats, trace: Floats) -> Floats:
        """Take in the points reached. Returns the trace from the inner ones onwards."""
        level, point, beyond = reached.level, reached.point, reached.root >= goal
        rose = ~beyond & (level > self.inner[w])
        trace[rose] = ((point - self.inner_point[w]) / (level - self.inner[w])[:, None])[rose]
        self.inner[w[rose]], self.inner_point[w[rose]] = level[rose], point[rose]
        self.outer[w[beyond]], self.outer_point[w[beyond]] = level[beyond], point[beyond]
        gap = (self.outer[w] - self.inner[w])[:, None]
        across = (self.outer_point[w] - self.inner_point[w]) / gap
        return np.asarray(np.nan_to_num(np.where(np.isfinite(gap), across, trace)))

    def _next_aim(self, w: Ints, reached: Reached, goal: Floats) -> tuple[Floats, Flags]:
        """And whether that is the limit."""
        level, root, inner, centre = reached.level, reached.root, self.inner[w], self.centre[w]
        gone, gap = inner - centre, self.outer[w] - inner
        newton = level + (goal - root) * np.maximum(root, LEAST_ROOT) / np.maximum(reached.slope, 0)
        inside = (newton >= inner) & (newton <= self.outer[w])
        further = np.minimum(np.where(inside, newton, np.inf), centre + LARGEST_GROWTH * gone)
        short = self.bare[w] & (gone < (1 - LAST_STEP) * PLATEAU)
        further[short] = np.minimum(further, centre + PLATEAU)[short]
        # Beyond a jump, the slope tells nothing of where the limit lies.
        between = inner + gap * np.where(root > JUMP * goal, 1 / (2 * JUMP), 0.5)
        between = np.where(inside & (root <= JUMP * goal), newton, between)
        aim = np.where(np.isinf(gap), further, between)
        step = np.abs(newton - level) / (level - centre)
        near = (np.abs(root - goal) < ROOT_TOLERANCE) & (step < LAST_STEP)
        # Once other values have met their bounds, the profile may rise like a wall.
        walled = (root < goal) & (step < WALL)
        done = (inside & (level > centre) & (near | walled)) | (gap < LAST_STEP * gone)
        unlimited = (aim >= self.furthest[w]) & (self.furthest[w] - inner < LAST_STEP * gone)
        unlimited |= self.bare[w] & ~short & np.isinf(gap) & (newton > centre + 2 * ENDLESS)
        return np.where(unlimited, self.bound[w], np.minimum(aim, self.furthest[w])), done | unlimited

    def _level(self, w: Ints, point: Floats) -> tuple[Floats, Floats]:
        return levels(self.problem, self.series[w], point, self.target[w], self.side[w], self.derived)

    def _pulled(self, w: Ints, start: Floats, aim: Floats, goal: Floats, slope: Floats) -> Reached:
        """The pull is aimed so as to end at `aim` if the profile has this slope there."""
        box = self.problem.box[self.series[w]]
        start = start.clip(*box.ends)
        level, gradient = self._level(w, start)
        weight = STIFFNESS * slope / goal
        pull = gradient * weight[:, None]
        anchor = np.einsum("sj,sj->s", pull, start) + (aim - level) * weight + slope / weight
        tasks = Tasks(self.series[w], box.values(start), pull, anchor)
        optima = self._climbed(w, tasks)
        strain, drop = self._strain_and_drop(w, tasks, optima)
        unexpected = ~((strain * weight < STEEP * slope) & (2 * drop < (goal + 1) ** 2))
        if len(again := self._refined(w, tasks, np.flatnonzero(unexpected))):
            optima[again] = self._climbed(w[again], tasks[again])
            strain, drop = self._strain_and_drop(w, tasks, optima)
        point = optima.point
        for place in np.flatnonzero(drop < -BETTER_OPTIMUM):
            if -drop[place] > self.gain[owner := self.owner[w[place]]]:
                self.gain[owner] = -drop[place]
                self.better[owner] = box[place : place + 1].values(point[place])[0]
        level = self._level(w, point)[0]
        valid = np.isfinite(drop + level)
        return Reached(
            level=np.where(valid, level, aim),
            root=np.where(valid, np.sqrt(2 * drop.clip(0)), np.inf),
            slope=np.where(valid, strain * weight, 0.0),
            point=np.where(valid[:, None], point, start),
        )

    def _climbed(self, w: Ints, tasks: Tasks) -> Optima:
        problem, steps = self.problem, self.steps[w]
        free = optimise(problem, tasks, steps, CLIMB)
        timing = np.array(problem.plan.program.timing, dtype=bool)
        if not timing.any():
            return free
        # A corner or a jump at a switch's time stops the other values too. So they get a turn of their own,
        # with the times held where they have got to, and held where they were.
        best = optimise(problem, replace(onward(problem, tasks, free), held=timing), steps, CLIMB)
        others = other_times(problem, self.target[w])
        start = np.where(others, problem.box[tasks.series].values(self.inner_point[w]), tasks.start)
        held = optimise(problem, replace(tasks, start=start, held=others), steps, CLIMB)
        for rival in free, held:
            better = rival.loglik > np.nan_to_num(best.loglik, nan=-np.inf)
            best[better] = rival[better]
        return best

    def _strain_and_drop(self, w: Ints, tasks: Tasks, optima: Optima) -> tuple[Floats, Floats]:
        """How far each pull falls short of its anchor, and the log-likelihood of the top."""
        assert tasks.pull is not None and tasks.anchor is not None
        strain = tasks.anchor - np.einsum("sj,sj->s", tasks.pull, optima.point)
        return strain, self.top[w] - (optima.loglik + 0.5 * strain**2)

    def _refined(self, w: Ints, tasks: Tasks, chosen: Ints) -> Ints:
        """Those of the chosen tasks whose start needs a finer step, which their walk then keeps."""
        if not len(chosen):
            return chosen
        needed = coarse_steps(self.problem, tasks[chosen])
        old, new = self.steps.resolution[w[chosen]], needed.resolution
        finer = np.where(new.method == old.method, new.fineness < old.fineness, new.method > old.method)
        finer &= ~needed.failed
        self.steps[w[chosen[finer]]] = needed[finer]
        return chosen[finer]
