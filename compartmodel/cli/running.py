"""What the commands that run a model share."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import click

from compartmodel.cli.options import protect_inputs, stacked
from compartmodel.compiler.methods import AUTO, METHODS, fixed_step_names

if TYPE_CHECKING:
    from compartmodel.api.model import Model

# Deriving R0 just for a warning is not worth the wait in a larger model.
LARGEST_MODEL_CHECKED = 100


solver_options: Callable[[Any], Any] = stacked(
    click.option(
        "--method",
        type=click.Choice([AUTO, *METHODS]),
        help="auto, the default, is RK4 with a checked step, and changes method if a run needs that. "
        "euler gives difference equations.",
    ),
    click.option(
        "--step",
        type=float,
        metavar="H",
        help=f"A fixed step for {fixed_step_names()}, in place of a chosen one.",
    ),
    click.option("--rtol", type=float, metavar="X", help="The relative error allowed. The default is 1e-6."),
    click.option(
        "--threads",
        type=click.IntRange(min=1),
        metavar="N",
        help="Threads to use. The default is one per core.",
    ),
    click.option("--scheduler", "client", metavar="ADDRESS", help="Do the work on this Dask cluster."),
)


def load_models(names: Iterable[str]) -> list["Model"]:
    from compartmodel.api.model import load

    models = [load(name) for name in names]
    protect_inputs(path for model in models for path in model.blueprint.source.files)
    return models


def warn_of_odd_r0(models: list["Model"], settings: Mapping[str, str]) -> None:
    """Warn of an R0 that suggests a slip in the model."""
    from compartmodel.analysis.r0.reproduction import r0_warnings
    from compartmodel.core.diagnostics import warn
    from compartmodel.runs.values import run_values

    for model in models:
        if len(model.compartments) <= LARGEST_MODEL_CHECKED:
            own = {name: value for name, value in settings.items() if name in model.blueprint.outline.cells}
            for text in r0_warnings(model.blueprint, run_values(model.blueprint, own)):
                warn(text)
