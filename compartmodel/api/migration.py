"""Opens pickles of format 1, which held our internal classes under paths that are gone.

Such a pickle first names `compartmodel.model` or `compartmodel.results`. Importing those calls `install`,
after which every other class in it opens as a plain record, and only the fields of format 2 are kept.
"""

import importlib
import sys
from types import ModuleType
from typing import Any

import numpy as np

from compartmodel.api.storage import Stored, restored_model, stored_model
from compartmodel.core.diagnostics import Kind
from compartmodel.loading.blueprint import Blueprint

FORMAT_1_CLASSES = {
    "clock": "Clock",
    "compiler.outline": "Observed Outline",
    "data.series": "SeriesSet",
    "engine.solver": "Solver",
    "fitting.batch": "Batch",
    "fitting.chunk": "Fitted",
    "fitting.options": "FitOptions",
    "fitting.plan": "Plan",
    "fitting.spreads": "Spreads",
    "fitting.verdicts": "Verdicts",
    "loading": "Source",
}


class _Record:
    """Takes whatever fields were stored, under every protocol."""


def install() -> None:
    for path, names in FORMAT_1_CLASSES.items():
        vars(_module(path)).update(dict.fromkeys(names.split(), _Record))
    vars(_module("compiler.blueprint"))["Blueprint"] = _blueprint


def _module(path: str) -> ModuleType:
    """The module of that name, or where there is none any more, an empty one in its place."""
    name = f"compartmodel.{path}"
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        return sys.modules.setdefault(name, ModuleType(name))


def _blueprint(source: Any, outline: Any) -> Blueprint:
    return restored_model({"version": 2, **vars(source)})


def upgraded_fit(state: dict[str, Any]) -> Stored:
    """Format 1 kept no covariance, and its warnings had no kind."""
    if "version" in state:
        return state
    options, batch, numbers = state["options"], state["batch"], dict(state["fitted"].numbers)
    series, size = numbers["value"].shape
    numbers["covariance"] = np.full((series, size - 1, size - 1), np.nan)
    numbers["dispersion_estimated"], numbers["degrees_of_freedom"] = (
        numbers.pop("estimated"),
        numbers.pop("freedom"),
    )
    del numbers["n"]
    message = state["table"]["message"].iloc[0] if series == 1 else ""
    kinds = {True: Kind.FIT_STATUS.value, False: Kind.WARNING.value}
    return {
        "version": 2,
        "model": stored_model(batch.plan.blueprint),
        "table": state["table"],
        "options": vars(options) | {"solver": vars(options.solver)},
        "fitted": batch.plan.fitted,
        "uneven": batch.plan.uneven,
        "series": vars(batch.series),
        "base": batch.base,
        "own": batch.own,
        "numbers": numbers,
        "diagnostics": [
            (kinds[bool(message) and text.endswith(message)], text, "") for text in state["warnings"]
        ],
    }
