"""Which values of the data can enter the likelihood."""

from collections import Counter

import numpy as np

from compartmodel.core.arrays import Flags, Floats
from compartmodel.core.diagnostics import note, warn
from compartmodel.core.wording import counted
from compartmodel.inference.likelihood import families
from compartmodel.inference.plan import COUNT_FAMILIES, Plan
from compartmodel.inference.timeline import SAME_TIME, Rows

EARLY, UNCOVERED, NEGATIVE, NOT_POSITIVE, FRACTIONAL = range(5)
VALUES_AT_ONCE = 2**16  # so that what is worked out from them stays in the processor's cache

# How many values of an observed cell have some trait.
Traits = Counter[tuple[int, int]]


def computable(plan: Plan, rows: Rows) -> Flags:
    """The values whose time and reporting interval lie within the run."""
    within = np.isfinite(rows.values) & (rows.time >= -SAME_TIME)
    for cell in np.flatnonzero(plan.incidence):
        within[cell] &= rows.since[cell] >= -SAME_TIME
    return np.asarray(within)


def screen(plan: Plan, rows: Rows) -> tuple[Flags, Traits]:
    usable, traits = computable(plan, rows), Traits()
    for cell, family in enumerate(plan.families):
        values = rows.values[cell]
        if not usable[cell].all():
            outside = np.isfinite(values) & ~usable[cell]
            traits[cell, EARLY] = int(np.count_nonzero(outside & (rows.time < -SAME_TIME)))
            traits[cell, UNCOVERED] = int(np.count_nonzero(outside)) - traits[cell, EARLY]
        if family in COUNT_FAMILIES or family == families.LOGNORMAL:
            counts = family in COUNT_FAMILIES
            barred = usable[cell] & (values < 0 if counts else values <= 0)
            traits[cell, NEGATIVE if counts else NOT_POSITIVE] = int(np.count_nonzero(barred))
            usable[cell] &= ~barred
            if counts:
                traits[cell, FRACTIONAL] = _fractions(values, usable[cell])
    return usable, +traits


def _fractions(values: Floats, usable: Flags) -> int:
    parts = (slice(first, first + VALUES_AT_ONCE) for first in range(0, len(values), VALUES_AT_ONCE))
    return sum(
        int(np.count_nonzero(usable[part] & (values[part] != np.rint(values[part])))) for part in parts
    )


def tell_traits(plan: Plan, traits: Traits) -> None:
    for (cell, trait), count in sorted(traits.items()):
        name, family = plan.observed[cell][0], plan.observed[cell][1].family
        if trait == EARLY:
            warn(f"Left out {counted(count, 'value')} of {name} from before the model's start at t = 0.")
        elif trait == UNCOVERED:
            warn(
                f"Left out {counted(count, 'value')} of {name} whose reporting interval begins before t = 0. "
                "To use such a row, start the model one interval earlier."
            )
        elif trait == NEGATIVE:
            warn(f"Left out {counted(count, 'negative count')} of {name}, which {family} cannot give.")
        elif trait == NOT_POSITIVE:
            warn(
                f"Left out {counted(count, 'value')} of {name} at or below 0, which lognormal cannot give. "
                "That biases the fit upwards; for counts, use negbinomial."
            )
        else:
            note(f"{name} has {counted(count, 'value')} with a fraction, though {family} is for counts.")
