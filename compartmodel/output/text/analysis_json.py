"""An analysis as plain data. What is undefined is None, and formulas are text in the model language."""

import datetime
import math
from dataclasses import asdict
from typing import Any

import numpy as np
import sympy as sp

from compartmodel.analysis.result import Findings
from compartmodel.output.equations.printer import formula_math, name_order

LARGEST_MATRIX = 100  # rows; Analysis.working has larger ones


def as_dict(analysis: Findings) -> dict[str, Any]:
    working = analysis.working
    listed = working if working and len(working.F) <= LARGEST_MATRIX else None
    content = {
        "model": analysis.blueprint.outline.name,
        "time_unit": analysis.blueprint.outline.clock.unit,
        "R0": analysis.r0,
        "R0_formula": analysis.r0_formula,
        "R0_periodic": analysis.r0_periodic,
        "period": analysis.period,
        "floquet_multipliers": analysis.floquet_multipliers,
        "infected": analysis.infected,
        "infections": working.infections if working else (),
        "disease_free": analysis.disease_free,
        "disease_free_cycle": analysis.disease_free_cycle and vars(analysis.disease_free_cycle),
        "F": listed and listed.F,
        "V": listed and listed.V,
        "initial_Rt": analysis.initial_rt,
        "herd_immunity": analysis.herd_immunity,
        "growth_rate": analysis.growth_rate,
        "doubling_time": analysis.doubling_time,
        "mean_times": analysis.mean_times,
        "elasticities": analysis.elasticities,
        "totals": [vars(total) for total in analysis.totals],
        "reduced": analysis.reduced,
        "equilibria": [vars(equilibrium) for equilibrium in analysis.equilibria],
        "peak": {name: asdict(peak) for name, peak in analysis.peak.items()} if analysis.peak else None,
        "final": analysis.final,
        "cycle": analysis.cycle and vars(analysis.cycle),
        "horizon": analysis.horizon,
        "ever_infected": analysis.ever_infected,
        "crossings": [asdict(crossing) for crossing in analysis.crossings],
        "closed_forms": [vars(form) for form in analysis.closed_forms],
        "notes": (*analysis.warnings, *analysis.notes),
    }
    order = name_order(analysis.blueprint.system)
    return {key: _plain(value, order) for key, value in content.items()}


def _plain(value: object, order: list[str]) -> Any:
    match value:
        case None | bool() | int() | str():
            return value
        case float():
            return float(value) + 0.0 if math.isfinite(value) else None
        case complex():
            return [_plain(value.real, order), _plain(value.imag, order)]
        case dict():
            return {key: _plain(entry, order) for key, entry in value.items()}
        case list() | tuple() | np.ndarray():
            return [_plain(entry, order) for entry in value]
        case sp.Basic():
            return formula_math(value, order).text
        case datetime.date():
            return str(value)
        case np.generic():
            return _plain(value.item(), order)
    raise TypeError(f"{type(value).__name__} has no form in JSON")


def as_csv(analysis: Findings) -> str:
    """A row for each entry of the JSON, named by its path, such as `peak.I.time`."""
    import pandas as pd

    from compartmodel.output.text.tables import csv_pieces

    table = pd.DataFrame(_leaves("", as_dict(analysis)), columns=["quantity", "value"], dtype=object)
    return "".join(csv_pieces(table))


def _leaves(path: str, value: object) -> list[tuple[str, object]]:
    if not isinstance(value, dict | list):
        return [(path.removeprefix("."), value)]
    entries = value.items() if isinstance(value, dict) else enumerate(value)
    return [leaf for key, entry in entries for leaf in _leaves(f"{path}.{key}", entry)]
