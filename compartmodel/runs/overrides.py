"""Settings that are formulas: those that users give as text, and those of scenarios.

A formula reads the new value of every other name, whatever the order, and the earlier value of its own.
So `beta = 4 * gamma, gamma = 1/5` gives 0.8, and `beta = beta / 2` halves.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compartmodel.compiler.evaluation import Formulas
from compartmodel.core.arrays import Floats
from compartmodel.core.diagnostics import note
from compartmodel.core.errors import ModelError
from compartmodel.core.wording import listed, suggest
from compartmodel.loading.blueprint import Blueprint, remembered

BASE_SCENARIO = "base"


@dataclass(frozen=True)
class Override:
    """Formulas that replace some of a run's values."""

    subject: str  # what errors call it
    formulas: Formulas
    outputs: dict[int, int]  # for each column of values that it sets, the formula that gives it


@remembered
def text_formulas(blueprint: Blueprint, text: str) -> Formulas:
    from compartmodel.compiler.codegen.formulas import build_formulas

    expression = blueprint.checked.expression(text)
    allowed = {quantity.name for quantity in blueprint.system.parameters}
    if moving := sorted({symbol.name for symbol in expression.free_symbols} - allowed):
        raise ModelError(f"'{text}' uses {moving[0]}, which changes in a run. Use numbers and parameters.")
    return build_formulas(blueprint.system, [((), expression)])


def scenario_overrides(blueprint: Blueprint, name: str, given: set[int]) -> list[Override]:
    """What the user has set stands, unless the scenario builds on it, as in `beta = beta / 2`."""
    outline = blueprint.outline
    if name not in outline.scenarios:
        if name == BASE_SCENARIO:
            return []
        raise ModelError(
            f"The model {outline.name} has no scenario '{name}'. {suggest(str(name), outline.scenarios)}"
        )
    overrides = []
    for target, builds_on, formulas, cells in _scenario(blueprint, name):
        outputs = {outline.positions[cell]: place for place, cell in enumerate(cells)}
        if not builds_on and given & outputs.keys():
            note(f"The value given for {target} replaces the one in the scenario {name}.")
            outputs = {column: place for column, place in outputs.items() if column not in given}
        overrides.append(Override(f"{target} in the scenario {name}", formulas, outputs))
    return overrides


@remembered
def _scenario(blueprint: Blueprint, name: str) -> list[tuple[str, bool, Formulas, list[str]]]:
    from compartmodel.compiler.codegen.formulas import assignment_block, build_formulas
    from compartmodel.semantics.terms import parts

    system, groups = blueprint.system, defaultdict(list)
    for setting in next(scenario.settings for scenario in system.scenarios if scenario.name == name):
        target = parts(setting.target)[0]
        builds_on = any(symbol.name == target for symbol in setting.value.free_symbols)
        groups[target, builds_on].append(assignment_block(system, setting))
    found = []
    for (target, builds_on), group in groups.items():
        formulas = build_formulas(system, [block for block, _ in group])
        found.append((target, builds_on, formulas, [cell for _, cells in group for cell in cells]))
    return found


def apply_overrides(values: Floats, layers: Sequence[Sequence[Override]]) -> None:
    """Apply the overrides in place, by fixed-point iteration. Each layer builds on the one before."""
    everything = [override for layer in layers for override in layer]
    first = {column: values[:, column].copy() for override in everything for column in override.outputs}
    for _ in range(len(everything) + 1):
        new = first
        for layer in layers:
            new = new | {c: value for one in layer for c, value in _evaluated(one, values, new).items()}
        changed = {c for c, value in new.items() if not np.array_equal(value, values[:, c], equal_nan=True)}
        for column in changed:
            values[:, column] = new[column]
        if not changed:
            break
    else:
        circle = listed(one.subject for one in everything if changed & one.outputs.keys())
        raise ModelError(f"These values depend on each other: {circle}. Give one of them as a number.")
    for override in everything:
        if not np.isfinite(values[:, list(override.outputs)]).all():
            raise ModelError(f"The value of {override.subject} is not a finite number.")


def _evaluated(override: Override, values: Floats, earlier: dict[int, Floats]) -> dict[int, Floats]:
    columns = list(override.outputs)
    current = values[:, columns]
    for column in columns:
        values[:, column] = earlier[column]
    results = override.formulas.evaluate(values)
    values[:, columns] = current
    return {column: results[:, place] for column, place in override.outputs.items()}
