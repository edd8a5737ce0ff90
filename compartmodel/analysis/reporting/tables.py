"""R0 and Rt as tables give them: never without what they rest on, and never where they would mislead."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from compartmodel.analysis.periodic.period import forcing_of
from compartmodel.analysis.periodic.undefined import FrozenR0
from compartmodel.analysis.r0.caveats import assumption_notes, immunity_flags, time_text
from compartmodel.analysis.r0.reproduction import Reproduction, effective_reproduction, reproduction
from compartmodel.analysis.r0.undefined import Violation, why_undefined
from compartmodel.analysis.structure.assumptions import ABOUT_RT, FREEZING, ROUTINE, Assumption
from compartmodel.core.arrays import Flags, Floats
from compartmodel.core.diagnostics import note, warn
from compartmodel.core.errors import ModelError
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runs.diagnostics import BY_NUMBER, Describe
from compartmodel.runs.trajectories import Trajectories

TIMED = Assumption.FROZEN_RATES | Assumption.SEEDED_LATER
EVENTUAL = "R0_periodic is that of the cycle in the end, with every change before it taken to last."


@dataclass(frozen=True)
class Remark:
    runs: Flags
    text: Callable[[int], str]  # for one of them
    routine: bool = False  # true of any model of its kind, so a table need not repeat it in each row


@dataclass(frozen=True)
class R0Report:
    r0: Floats
    time: Floats | None  # whose rates R0 takes; None if that cannot matter
    periodic: Floats | None  # None if nothing in the model can repeat
    remarks: tuple[Remark, ...]

    def tell(self, noun: str = "runs", describe: Describe = BY_NUMBER) -> None:
        """Each remark once, as a note."""
        for remark in self.remarks:
            first, count = int(remark.runs.argmax()), int(remark.runs.sum())
            alike = remark.runs.all() and remark.text(first) == remark.text(len(self.r0) - 1)
            among = f"In {count:,} of {len(self.r0):,} {noun}, such as {describe(first)}: "
            note(remark.text(first) if alike else among + remark.text(first))


def report_r0(blueprint: Blueprint, values: Floats, wanted: Flags | None = None) -> R0Report:
    """R0 and R0_periodic of each run, with the remarks on them. Runs that are not `wanted` get NaN."""
    wanted = np.ones(len(values), dtype=bool) if wanted is None else wanted
    values, among_wanted = values[wanted], wanted.cumsum() - 1
    found, periodic, remarks = reproduction(blueprint, values), None, list[Remark]()
    found.assumed[:] |= immunity_flags(blueprint, values)
    timed = (found.assumed & TIMED).any()
    if forcing_of(blueprint) is not None:
        periodic, remarks = _periodic(blueprint, values, found)
    undefined = np.isnan(found.value)
    found.assumed[undefined], found.time[undefined] = 0, np.nan

    def in_all(column: np.ndarray, blank: float = np.nan) -> np.ndarray:
        full = np.full(len(wanted), blank, dtype=column.dtype)
        full[wanted] = column
        return full

    def renumbered(remark: Remark) -> Remark:
        return Remark(in_all(remark.runs, False), lambda run: remark.text(among_wanted[run]), remark.routine)

    return R0Report(
        in_all(found.value),
        in_all(found.time) if timed else None,
        None if periodic is None else in_all(periodic),
        tuple(renumbered(remark) for remark in (*remarks, *_remarks(blueprint, found)) if remark.runs.any()),
    )


def _remarks(blueprint: Blueprint, found: Reproduction) -> Iterator[Remark]:
    def undefined(run: int) -> str:
        return why_undefined("R0", found.violation[run])

    def assuming(assumption: Assumption) -> Callable[[int], str]:
        return lambda run: assumption_notes(blueprint, assumption, time_text(found.time[run]))[0]

    for violation in np.unique(found.violation[found.violation != 0]).tolist():
        yield Remark(found.violation == violation, undefined, violation == Violation.NO_INFECTED)
    for assumption in Assumption(int(np.bitwise_or.reduce(found.assumed, initial=0))):
        yield Remark(found.assumed & assumption != 0, assuming(assumption), assumption in ROUTINE)


def _periodic(blueprint: Blueprint, values: Floats, frozen: Reproduction) -> tuple[Floats, list[Remark]]:
    """R0_periodic and the remarks on it. What these contradict or say already is taken out of `frozen`."""
    from compartmodel.analysis.periodic.threshold import periodic_thresholds

    found, r0 = periodic_thresholds(blueprint, values), frozen.value.copy()
    cases, reasons = found.frozen_cases(r0), found.reasons
    frozen.assumed[found.forced] &= ~int(FREEZING)
    frozen.violation[np.isfinite(found.r0)] = Violation.NONE
    frozen.value[cases == FrozenR0.WITHHELD] = np.nan
    return found.r0, [
        *(
            Remark(cases == case, lambda run: cases[run].sentence(r0[run], found.r0[run]))
            for case in FrozenR0
        ),
        Remark(np.isfinite(found.r0) & found.periods.delayed, lambda _: EVENTUAL),
        *(Remark(reasons == why, lambda run: reasons[run].sentence) for why in dict.fromkeys(reasons) if why),
    ]


def r0_column(result: Trajectories, tell: bool) -> Floats:
    """(runs, times). A column that would be empty throughout is an error."""
    found = report_r0(result.blueprint, result.values)
    if np.isnan(found.r0).all():
        reasons = (remark.text(0) for remark in found.remarks if remark.runs[0])
        raise ModelError(f"There is no R0 to show. {' '.join(reasons)}")
    if tell:
        found.tell()
    return np.broadcast_to(found.r0[:, None], result.states.shape[:2])


def rt_column(result: Trajectories, tell: bool) -> Floats:
    blueprint = result.blueprint
    rt, violations, assumed = effective_reproduction(blueprint, result.values, result.states, result.times)
    reasons = [why_undefined("Rt", violation) for violation in np.unique(violations[violations != 0])]
    if np.isnan(rt).all() and reasons:
        raise ModelError(f"There is no Rt to show. {reasons[0]}")
    if tell and reasons:
        warn(f"Rt is missing in {np.count_nonzero(violations):,} of {rt.size:,} rows. {' '.join(reasons)}")
    for sentence in assumption_notes(blueprint, assumed & ABOUT_RT) if tell else ():
        note(f"Rt is counted as R0 is. {sentence}")
    return rt
