"""From starting points to each series' best optimum: search on coarse steps, then finish on checked ones."""

from dataclasses import dataclass, replace

import numpy as np

from compartmodel.core.arrays import Flags, Floats, Ints
from compartmodel.inference.likelihood.families import NEGBINOMIAL
from compartmodel.inference.optimise.fisher_scoring import EVALUATIONS, PROMISED, RADIUS
from compartmodel.inference.problem import Goal, Optima, Problem, Tasks, check, optimise
from compartmodel.solvers.ode.error_control import Outcome, Resolution, coarser
from compartmodel.solvers.ode.options import DEFAULT_RTOL

SEARCH_RTOL = 1e-3
SEARCH = Goal(tolerance=1e-4, most_evaluations=100, complete=False, trusted_gain=1.0, trusted_step=0.02)
# With no rivals to tell apart, the search may hand over to the finish sooner.
LONE_SEARCH = replace(SEARCH, trusted_gain=30.0, trusted_step=0.03)
FINISH = Goal(tolerance=1e-7, most_evaluations=400, complete=True, trusted_gain=1e-3)
FIRST_EVALUATIONS = 30  # after these, starts are compared
MOST_LOOSENING, MOST_TRUSTED_GAIN = 1e3, 0.02
# A point that moves further than this, in coordinates, has its step checked again.
RECHECK_DISTANCE = 0.02
MOST_CHECKS = 12
SAME_STEP = 0.95  # a step shorter by no more than this is within the checks' own margin
# Coarse steps may misjudge near rivals, so the best few distinct optima are all finished.
MOST_RIVALS = 3
RIVAL_MARGIN, RIVAL_SHARE = 3.0, 0.01
SAME_LOGLIK = 1e-2
# A search whose trust region has shrunk below this has met a corner or a jump in the likelihood.
STALLED_RADIUS = 1e-3
MOST_CORNERS = 5


@dataclass(frozen=True)
class Found:
    """Optima, and how accurately the model was integrated at each."""

    optima: Optima
    outcome: Outcome

    def __getitem__(self, chosen: Ints | Flags) -> "Found":
        return Found(self.optima[chosen], self.outcome[chosen])

    def __setitem__(self, chosen: Ints | Flags, other: "Found") -> None:
        self.optima[chosen], self.outcome[chosen] = other.optima, other.outcome

    def joined(self, other: "Found") -> "Found":
        results = np.concatenate([self.optima.results, other.optima.results])
        return Found(Optima(results, self.optima.size), Outcome.joined([self.outcome, other.outcome]))

    @property
    def stalled(self) -> Flags:
        return np.asarray(self.optima.results[:, RADIUS] < STALLED_RADIUS)

    @property
    def spent(self) -> Flags:
        return np.asarray(self.optima.results[:, EVALUATIONS] >= FINISH.most_evaluations)


def local_optima(problem: Problem, series: Ints, starts: int, seed: int) -> tuple[Ints, Found]:
    """The best few distinct optima of each series, the best first, and the series that each belongs to."""
    points = problem.box[series].starts(starts, seed)
    tasks = Tasks(np.repeat(series, starts), points.reshape(len(series) * starts, points.shape[2]))
    outcome = _first_steps(problem, tasks, starts)
    if starts == 1:
        rough = optimise(problem, tasks, outcome, LONE_SEARCH)
        return series, finish(problem, onward(problem, tasks, rough))
    rough = _search(problem, tasks, outcome, starts)
    rivals = contenders(problem, tasks, rough)
    tasks = onward(problem, tasks[rivals], rough[rivals])
    found = finish(problem, tasks)
    if len(rivals) == len(series):
        return series, found
    order = np.lexsort((-_score(found.optima.loglik), tasks.series))
    return tasks.series[order], found[order]


def _search(problem: Problem, tasks: Tasks, outcome: Outcome, starts: int) -> Optima:
    """A start that is slow and far behind is given up, unless its pace could still make it a rival."""
    rough = optimise(problem, tasks, outcome, replace(SEARCH, most_evaluations=FIRST_EVALUATIONS))
    left = SEARCH.most_evaluations - FIRST_EVALUATIONS
    best = _score(rough.loglik).reshape(-1, starts).max(axis=1).repeat(starts)
    hopeful = rough.loglik + left * rough.results[:, PROMISED] >= _least_rival(best)
    going = np.flatnonzero(hopeful & (rough.results[:, EVALUATIONS] >= FIRST_EVALUATIONS))
    further = onward(problem, tasks[going], rough[going])
    rough[going] = optimise(problem, further, outcome[going], replace(SEARCH, most_evaluations=left))
    return rough


def contenders(problem: Problem, tasks: Tasks, rough: Optima, most: int = MOST_RIVALS) -> Ints:
    """The tasks of a search that are worth finishing."""
    loglik = rough.loglik
    # The search leaves the negative binomial's -log(y!) out, which would swamp a margin taken as a share.
    for cell in np.flatnonzero(problem.plan.families == NEGBINOMIAL):
        counts = np.fmax(problem.timeline.observed[cell], 1.0)
        owners = np.arange(len(problem.values)).repeat(np.diff(problem.timeline.offsets))
        stirling = np.bincount(owners, counts * (np.log(counts) - 1) + 1, len(problem.values))
        loglik = loglik - stirling[tasks.series]
    return leading(tasks.series, loglik, most)


def _least_rival(best: Floats) -> Floats:
    return np.asarray(best - RIVAL_MARGIN - RIVAL_SHARE * np.abs(best))


def onward(problem: Problem, tasks: Tasks, optima: Optima) -> Tasks:
    """The same tasks, from where they have got to."""
    reached = np.isfinite(optima.loglik[:, None])
    return replace(tasks, start=np.where(reached, estimates(problem, tasks, optima), tasks.start))


def coarse_steps(problem: Problem, tasks: Tasks) -> Outcome:
    """Steps that are just good enough to search on: the coarser of the pair that meets SEARCH_RTOL."""
    outcome = check(problem, tasks, max(SEARCH_RTOL, problem.plan.solver.rtol), hasty=True)
    return replace(outcome, resolution=coarser(outcome.resolution, problem.plan.solver))


def _first_steps(problem: Problem, tasks: Tasks, starts: int) -> Outcome:
    bits = problem.values.view(np.int64)
    if len(tasks.series) > starts and problem.timeline.same_times and (bits == bits[0]).all():
        # Every series then starts with the same runs.
        return coarse_steps(problem, tasks[np.arange(starts)])[np.arange(len(tasks.series)) % starts]
    return coarse_steps(problem, tasks)


def _score(loglik: Floats) -> Floats:
    return np.where(np.isnan(loglik), -np.inf, loglik)


def leading(series: Ints, loglik: Floats, most: int = MOST_RIVALS) -> Ints:
    """Each series' best task, followed by a few with distinct log-likelihoods near it."""
    order = np.lexsort((-_score(loglik), series))
    ranked, firsts = loglik[order], np.searchsorted(series[order], series[order])
    with np.errstate(invalid="ignore"):
        chosen = (ranked >= _least_rival(ranked[firsts])) & (np.diff(ranked, prepend=np.inf) < -SAME_LOGLIK)
    chosen[firsts] = True
    count = np.cumsum(chosen)
    return order[chosen & (count - count[firsts] < most)]


def estimates(problem: Problem, tasks: Tasks, optima: Optima) -> Floats:
    return problem.box[tasks.series].values(optima.point)


def finish(problem: Problem, tasks: Tasks, guess: Resolution | None = None) -> Found:
    """Optimise to the end, on a step that meets the tolerance at the optimum."""
    found = _on_checked_steps(problem, tasks, guess)
    timing = np.array(problem.plan.program.timing, dtype=bool)
    # Where a switch passes a row's time, the likelihood has a corner. That stops the other values' progress
    # too, so they get a turn of their own.
    stuck = np.flatnonzero(found.stalled & timing.any())
    for _ in range(MOST_CORNERS):
        if not len(stuck):
            break
        before = found.optima.loglik[stuck]
        for held in (timing, None):
            again = replace(
                tasks[stuck], start=estimates(problem, tasks[stuck], found.optima[stuck]), held=held
            )
            found[stuck] = _on_checked_steps(problem, again, found.outcome.resolution[stuck])
        stuck = stuck[found.stalled[stuck] & (found.optima.loglik[stuck] > before + SEARCH.tolerance)]
    return found


def resume(problem: Problem, series: Ints, found: Found, places: Ints, better: Floats) -> Ints:
    """Finish from `better` values for these places in `found`. Returns those that gain, and so change."""
    again = finish(problem, Tasks(series[places], better), found.outcome.resolution[places])
    gained = again.optima.loglik > found.optima.loglik[places]
    found[places[gained]] = again[gained]
    return places[gained]


def _finishing(problem: Problem) -> Goal:
    """A looser integration than the default blurs the log-likelihood, so the finish stops as much sooner.

    It does not for values without bounds, which must be followed far to be seen to run off. And the
    residuals are those from before a step on trust, so that stays small.
    """
    loosening = min(problem.plan.solver.rtol / DEFAULT_RTOL, MOST_LOOSENING)
    if loosening <= 1 or problem.box.bare.any():
        return FINISH
    trusted = min(loosening * FINISH.trusted_gain, MOST_TRUSTED_GAIN)
    return replace(FINISH, tolerance=loosening * FINISH.tolerance, trusted_gain=trusted)


def _on_checked_steps(problem: Problem, tasks: Tasks, guess: Resolution | None) -> Found:
    rtol, goal = problem.plan.solver.rtol, _finishing(problem)
    outcome = check(problem, tasks, rtol, guess, scaled=True)
    found = Found(optimise(problem, tasks, outcome, goal), outcome)
    places = np.arange(len(tasks.series))
    for _ in range(MOST_CHECKS):
        distance = np.abs(found.optima.point[places] - problem.box[tasks.series].coordinates(tasks.start))
        if not len(moved := np.flatnonzero((distance > RECHECK_DISTANCE).any(axis=1))):
            break
        tasks, places = tasks[moved], places[moved]
        tasks = replace(tasks, start=estimates(problem, tasks, found.optima[places]))
        used = found.outcome.resolution[places]
        outcome = found.outcome[places] = check(problem, tasks, rtol, used, scaled=True)
        finer = (outcome.resolution.method != used.method) | (
            outcome.resolution.fineness < used.fineness * SAME_STEP
        )
        finer |= outcome.failed
        tasks, places = tasks[finer], places[finer]
        found.optima[places] = optimise(problem, tasks, outcome[finer], goal)
    else:
        found.optima.results[places, EVALUATIONS] = FINISH.most_evaluations
    return found
