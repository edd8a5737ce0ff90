"""Which values of the data can enter the likelihood."""

from collections import Counter

import numpy as np

from compartmodel.core.arrays import Flags, Floats
from compartmodel.core.diagnostics import note, warn
from compartmodel.core.wording import counted
from compartmodel.distributions.distribution import COUNTS, POSITIVE, REAL, Distribution
from compartmodel.inference.problem.plan import Plan
from compartmodel.inference.problem.timeline import SAME_ROW, SeriesRows

EARLY, UNCOVERED, OUTSIDE_SUPPORT, FRACTIONAL = range(4)
VALUES_AT_ONCE = 2**16  # so that what is worked out from them stays in the processor's cache

# How many values of an observed cell have some trait.
Traits = Counter[tuple[int, int]]


def computable(plan: Plan, rows: SeriesRows) -> Flags:
    """The values whose time and reporting interval lie within the run."""
    within = np.isfinite(rows.values) & (rows.time >= -SAME_ROW)
    for cell in np.flatnonzero(plan.incidence):
        within[cell] &= rows.since[cell] >= -SAME_ROW
    return np.asarray(within)


def screen(plan: Plan, rows: SeriesRows) -> tuple[Flags, Traits]:
    usable, traits = computable(plan, rows), Traits()
    for cell, distribution in enumerate(plan.distributions):
        values = rows.values[cell]
        if not usable[cell].all():
            outside = np.isfinite(values) & ~usable[cell]
            traits[cell, EARLY] = int(np.count_nonzero(outside & (rows.time < -SAME_ROW)))
            traits[cell, UNCOVERED] = int(np.count_nonzero(outside)) - traits[cell, EARLY]
        if (support := distribution.support) is not REAL:
            barred = usable[cell] & support.excludes(values)
            traits[cell, OUTSIDE_SUPPORT] = int(np.count_nonzero(barred))
            usable[cell] &= ~barred
            if support.discrete:
                traits[cell, FRACTIONAL] = _fractions(values, usable[cell])
    return usable, +traits


def _fractions(values: Floats, usable: Flags) -> int:
    parts = (slice(first, first + VALUES_AT_ONCE) for first in range(0, len(values), VALUES_AT_ONCE))
    return sum(
        int(np.count_nonzero(usable[part] & (values[part] != np.rint(values[part])))) for part in parts
    )


def tell_traits(plan: Plan, traits: Traits) -> None:
    for (cell, trait), count in sorted(traits.items()):
        name, distribution, values = plan.observed[cell][0], plan.distribution(cell), counted(count, "value")
        messages = {
            EARLY: f"Left out {values} of {name} from before the model's start at t = 0.",
            UNCOVERED: f"Left out {values} of {name} whose reporting interval begins before t = 0. "
            "To use such a row, start the model one interval earlier.",
            OUTSIDE_SUPPORT: _outside_support(count, name, distribution),
            FRACTIONAL: f"{name} has {values} with a fraction, though {distribution.name} is for counts.",
        }
        (note if trait == FRACTIONAL else warn)(messages[trait])


def _outside_support(count: int, name: str, distribution: Distribution) -> str:
    support, values, cannot = (
        distribution.support,
        counted(count, "value"),
        f"which {distribution.name} cannot give",
    )
    particular = {
        COUNTS: f"Left out {counted(count, 'negative count')} of {name}, {cannot}.",
        POSITIVE: f"Left out {values} of {name} at or below 0, {cannot}. "
        "That biases the fit upwards; for counts, use negbinomial.",
    }
    return particular.get(
        support, f"Left out {values} of {name}, {cannot}: each must be {support.description}."
    )
