"""A simulation on a page: its picture, each run's peak and end, and its table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from compartmodel.analysis.reporting.tables import report_r0
from compartmodel.core.arrays import Flags, Floats
from compartmodel.core.wording import counted
from compartmodel.loading.blueprint import Blueprint
from compartmodel.output.document import Block, Page, Section
from compartmodel.output.plots.runs import plot
from compartmodel.output.plots.simulation import accuracy
from compartmodel.output.plots.simulation.run_table import DRAW, RunTable, run_table
from compartmodel.output.report.blocks import download, picture, tabulated
from compartmodel.output.report.model_part import ModelUse
from compartmodel.output.wording import interval_text, number_text
from compartmodel.runs.values import cells_of, resolved, run_values
from compartmodel.simulation.design import scenario_names, sweep_values
from compartmodel.simulation.table import model_labels, settings_for

MOST_PEAKS = 60  # runs times columns


def runs_page(table: pd.DataFrame, blueprints: Sequence[Blueprint], log: bool) -> Page:
    peaks: list[Block] = []
    short = "time" not in table
    if accuracy.is_convergence(table):
        what = "The error of the integration against its step"
    else:
        runs = run_table(table)
        what = counted(runs.count, "run")
        if short:
            what = f"A summary of {what}"
        elif accuracy.is_difference(runs):
            what = f"The differences of {what} from a reference run"
        else:
            what, peaks = f"{what} from t = 0 to {table['time'].max():g}", _peaks_and_ends(runs)
    results: list[Block] = [picture(lambda: plot(table, log=log), f"{what}."), *peaks]
    results += tabulated(table) if short else [Section("The table", tabulated(table), folded=True)]
    results += download(table, "runs.csv", "Save the table as CSV")
    names = ", ".join(model_labels(blueprints))
    title = blueprints[0].outline.title if len(blueprints) == 1 else ""
    subject = (
        f"A simulation of the model{'s' * (len(blueprints) > 1)} {names}" if blueprints else "A simulation"
    )
    return Page(title or names or "Simulation", [subject], [Section("Results", results)])


def _peaks_and_ends(runs: RunTable) -> list[Block]:
    """Each column's first, highest and last row. `analyze` and a summary find peaks between rows too."""
    if runs.count * len(runs.values) > MOST_PEAKS and runs.stratified:
        runs = runs.with_strata_added()
    if runs.count * len(runs.values) > MOST_PEAKS:
        return []
    found = []
    for label, rows in runs.groups(runs.keys):
        for name in (name for name in runs.values if rows[name].notna().any()):
            top = int(rows[name].argmax())
            line = {"Run": label} if runs.keys else {}
            line |= {"Column": name, "First": rows[name].iloc[0], "Highest row": rows[name].iloc[top]}
            line["On" if runs.dated else "At time"] = rows[runs.time].iloc[top]
            found.append(line | {"Last": rows[name].iloc[-1]})
    return tabulated(pd.DataFrame(found), 5)


def runs_uses(blueprints: Sequence[Blueprint], options: Mapping[str, Any]) -> list[ModelUse]:
    """`options` are those of `simulate`."""
    labels = model_labels(blueprints) if len(blueprints) > 1 else [""] * len(blueprints)
    pairs = zip(blueprints, labels, strict=True)
    return [_use(blueprint, blueprints, options, label) for blueprint, label in pairs]


def _use(
    blueprint: Blueprint, blueprints: Sequence[Blueprint], options: Mapping[str, Any], label: str
) -> ModelUse:
    outline = blueprint.outline
    params, sweep = (settings_for(blueprint, blueprints, options.get(name)) for name in ("params", "sweep"))
    scenarios = scenario_names(blueprint, options.get("scenario") if outline.scenarios else None)
    cells, firsts = np.array(outline.parameters + outline.compartments), []
    varying: dict[str, str] = {}
    for scenario in scenarios or [""]:
        values = run_values(blueprint, params, scenario or None)
        firsts.append(values[:1])
        varying |= dict.fromkeys(cells[_differ(values)].tolist(), f"differs by {DRAW}")
    drawn, rows = bool(varying), np.concatenate(firsts)
    numbers = resolved(blueprint, rows)
    for place in np.flatnonzero(_differ(rows)):
        alone = len(outline.cells[cells[place].partition("[")[0]]) == 1
        text = _by_scenario(scenarios, numbers[:, place]) if alone else "differs by scenario"
        varying.setdefault(str(cells[place]), text)
    for name, spec in (sweep or {}).items():
        grid = sweep_values(blueprint, name, spec)
        text = f"swept: {counted(len(grid), 'value')}, {interval_text(grid.min(), grid.max(), 7)}"
        varying |= dict.fromkeys(cells_of(outline, name), text)
    r0 = report_r0(blueprint, rows).r0 if varying and not drawn and not sweep else np.full(1, np.nan)
    by_scenario = "" if np.isnan(r0).all() else f"By scenario, {_by_scenario(scenarios, r0)}."
    return ModelUse(blueprint, firsts[0], varying, label, by_scenario)


def _by_scenario(scenarios: Sequence[str], numbers: Floats) -> str:
    return "; ".join(
        f"{name}: {number_text(number, 6)}" for name, number in zip(scenarios, numbers, strict=True)
    )


def _differ(values: Floats) -> Flags:
    """Whether each column has more than one value. NaN counts as one."""
    return np.asarray(~((values == values[0]) | (np.isnan(values) & np.isnan(values[0]))).all(axis=0))
