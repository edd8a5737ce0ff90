"""The formula of R0 as a page about a model gives it, beside the threshold of a periodic model."""

from dataclasses import replace

import numpy as np

from compartmodel.analysis.periodic.threshold import periodic_thresholds
from compartmodel.analysis.periodic.undefined import FrozenR0
from compartmodel.analysis.r0.derivation import R0Formula, r0_formula
from compartmodel.core.arrays import Floats
from compartmodel.loading.blueprint import Blueprint


def shown_r0(blueprint: Blueprint, row: Floats) -> R0Formula:
    """The formula and value of R0, with R0_periodic, and without an R0 that it contradicts."""
    thresholds = periodic_thresholds(blueprint, row)
    found, periodic = r0_formula(blueprint, row, forced=thresholds.forced[0]), float(thresholds.r0[0])
    case = thresholds.frozen_cases(np.array([found.value]))[0]
    said = case and case.sentence(found.value, periodic)
    if case is FrozenR0.WITHHELD:
        return R0Formula(np.nan, notes=(said,), periodic=periodic)
    if case is FrozenR0.UNDEFINED:
        return R0Formula(np.nan, reason=said, periodic=periodic)
    notes = tuple(filter(None, (thresholds.reason(0), said, *found.notes)))
    return replace(found, notes=notes, periodic=None if np.isnan(periodic) else periodic)
