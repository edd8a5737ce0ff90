"""Any expressions along runs, worked out from the trajectories by numpy."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from compartmodel.compiler.evaluation import Formulas
from compartmodel.core.arrays import Floats
from compartmodel.loading.blueprint import Blueprint, remembered
from compartmodel.runs.trajectories import Trajectories

if TYPE_CHECKING:
    import sympy as sp


def derived_names(blueprint: Blueprint) -> tuple[str, str]:
    """What R0 and Rt are called in this model's expressions and tables."""
    return blueprint.outline.derived_name("R0"), blueprint.outline.derived_name("Rt")


@remembered
def parse_columns(blueprint: Blueprint, text: str) -> tuple[tuple[str, ...], Formulas]:
    """The labels and formulas of expressions separated by commas."""
    columns = dict(blueprint.checked.columns(text, derived_names(blueprint)))
    return tuple(columns), expression_formulas(blueprint, list(columns.values()))


def expression_formulas(blueprint: Blueprint, expressions: Sequence["sp.Expr"]) -> Formulas:
    from compartmodel.compiler.codegen.formulas import build_formulas

    return build_formulas(blueprint.system, [((), expression) for expression in expressions])


def along(
    formulas: Formulas, result: Trajectories, intervals: Floats | None = None, *, tell: bool = False
) -> Floats:
    """The formulas at every row. `new()` is the amount since the row before, unless `intervals` gives it.

    With `tell`, what R0 and Rt rest on is noted, and why any value is missing.
    """
    parts = [result.states]
    if formulas.counted:
        parts += [result.counted if intervals is None else intervals, result.counted.cumsum(axis=1)]
    parts += [_reproduction(result, name, tell)[..., None] for name in formulas.extras]
    state = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
    return formulas.evaluate(result.values, state, result.times)


def _reproduction(result: Trajectories, name: str, tell: bool) -> Floats:
    from compartmodel.analysis.reporting import tables

    r0, rt = derived_names(result.blueprint)
    return {r0: tables.r0_column, rt: tables.rt_column}[name](result, tell)
