"""R0 and Rt as tables give them: never without what they rest on, and never where they would mislead."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from compartmodel.analysis.periodic.forcing import forcing_of
from compartmodel.analysis.periodic.undefined import EVENTUAL, FROZEN, NOT_FROZEN, frozen_note
from compartmodel.analysis.plan import Array, Mask
from compartmodel.analysis.r0.assumptions import ABOUT_RT, FREEZING, ROUTINE, Assumption
from compartmodel.analysis.r0.caveats import assumption_notes, immunity_flags, time_text
from compartmodel.analysis.r0.reproduction import Reproduction, effective_reproduction, reproduction
from compartmodel.analysis.r0.undefined import Obstacle, refusal
from compartmodel.core.diagnostics import note, warn
from compartmodel.core.errors import ModelError
from compartmodel.loading.blueprint import Blueprint
from compartmodel.runs.trajectories import Trajectories

TIMED = Assumption.FROZEN_RATES | Assumption.SEEDED_LATER


@dataclass(frozen=True)
class Remark:
    runs: Mask
    text: Callable[[int], str]  # for one of them
    routine: bool = False  # true of any model of its kind, so a table need not repeat it in each row


@dataclass(frozen=True)
class Reported:
    r0: Array
    time: Array | None  # whose rates R0 takes; None if that cannot matter
    periodic: Array | None  # None if nothing in the model can repeat
    remarks: tuple[Remark, ...]

    def tell(self, noun: str = "runs", describe: Callable[[int], str] = "run {}".format) -> None:
        """Each remark once, as a note."""
        for remark in self.remarks:
            first, count = int(remark.runs.argmax()), int(remark.runs.sum())
            alike = remark.runs.all() and remark.text(first) == remark.text(len(self.r0) - 1)
            among = f"In {count:,} of {len(self.r0):,} {noun}, such as {describe(first)}: "
            note(remark.text(first) if alike else among + remark.text(first))


def reported(blueprint: Blueprint, values: Array, wanted: Mask | None = None) -> Reported:
    """Only the `wanted` runs have values to go by."""
    wanted = np.ones(len(values), dtype=bool) if wanted is None else wanted
    found = reproduction(blueprint, values[wanted])
    r0, time, assumed, obstacle = (
        _spread(column, wanted, blank)
        for column, blank in (
            (found.value, np.nan),
            (found.time, np.nan),
            (found.assumed, 0),
            (found.obstacle, 0),
        )
    )
    assumed[wanted] |= immunity_flags(blueprint, values[wanted])
    timed, periodic, remarks = bool((assumed & TIMED).any()), None, list[Remark]()
    if forcing_of(blueprint) is not None:
        periodic, remarks, forced, misleading = _periodic(blueprint, values, wanted, r0)
        assumed[forced] &= ~int(FREEZING)
        obstacle[np.isfinite(periodic)] = Obstacle.NONE
        r0 = np.where(misleading, np.nan, r0)
    assumed[np.isnan(r0)] = 0
    remarks += _remarks(blueprint, Reproduction(r0, obstacle, assumed, time))
    return Reported(r0, np.where(np.isnan(r0), np.nan, time) if timed else None, periodic, tuple(remarks))


def _spread(column: np.ndarray, wanted: Mask, blank: float) -> np.ndarray:
    full = np.full(len(wanted), blank, dtype=column.dtype)
    full[wanted] = column
    return full


def _remarks(blueprint: Blueprint, found: Reproduction) -> Iterator[Remark]:
    def refused(run: int) -> str:
        return refusal("R0", found.obstacle[run])

    def assuming(assumption: Assumption) -> Callable[[int], str]:
        return lambda run: assumption_notes(blueprint, assumption, time_text(found.time[run]))[0]

    for obstacle in np.unique(found.obstacle[found.obstacle != 0]).tolist():
        yield Remark(found.obstacle == obstacle, refused, obstacle == Obstacle.NO_INFECTED)
    for assumption in Assumption(int(np.bitwise_or.reduce(found.assumed, initial=0))):
        yield Remark(found.assumed & assumption != 0, assuming(assumption), assumption in ROUTINE)


def _periodic(
    blueprint: Blueprint, values: Array, wanted: Mask, r0: Array
) -> tuple[Array, list[Remark], Mask, Mask]:
    """R0_periodic, the remarks on it, the runs that are forced for ever, and those whose R0 would mislead."""
    from compartmodel.analysis.periodic.threshold import periodic_thresholds

    found = periodic_thresholds(blueprint, values[wanted])
    periodic, reasons = _spread(found.r0, wanted, np.nan), _spread(found.reasons, wanted, 0)
    forced = _spread(found.forced, wanted, False)
    misleading = _spread(found.contradicts(r0[wanted]), wanted, False)
    remarks = [
        Remark(forced & np.isfinite(r0) & ~misleading, lambda _: FROZEN),
        Remark(np.isnan(r0) & np.isfinite(periodic), lambda _: NOT_FROZEN),
        Remark(np.isfinite(periodic) & _spread(found.periods.delayed, wanted, False), lambda _: EVENTUAL),
        Remark(misleading, lambda run: frozen_note(r0[run], periodic[run])),
        *(
            Remark(reasons == reason, lambda run: str(reasons[run].sentence))
            for reason in dict.fromkeys(reasons)
            if reason
        ),
    ]
    return periodic, [remark for remark in remarks if remark.runs.any()], forced, misleading


def r0_column(result: Trajectories, tell: bool) -> Array:
    """(runs, times). A column that would be empty throughout is an error."""
    found = reported(result.blueprint, result.values)
    if np.isnan(found.r0).all():
        reasons = (remark.text(0) for remark in found.remarks if remark.runs[0])
        raise ModelError(f"There is no R0 to show. {' '.join(reasons)}")
    if tell:
        found.tell()
    return np.broadcast_to(found.r0[:, None], result.states.shape[:2])


def rt_column(result: Trajectories, tell: bool) -> Array:
    blueprint = result.blueprint
    rt, obstacles, assumed = effective_reproduction(blueprint, result.values, result.states, result.times)
    reasons = [refusal("Rt", obstacle) for obstacle in np.unique(obstacles[obstacles != 0])]
    if np.isnan(rt).all() and reasons:
        raise ModelError(f"There is no Rt to show. {reasons[0]}")
    if tell and reasons:
        warn(f"Rt is missing in {np.count_nonzero(obstacles):,} of {rt.size:,} rows. {' '.join(reasons)}")
    for sentence in assumption_notes(blueprint, assumed & ABOUT_RT) if tell else ():
        note(f"Rt is counted as R0 is. {sentence}")
    return rt
