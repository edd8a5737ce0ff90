"""`compartmodel simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from compartmodel.cli.options import output_option, set_option
from compartmodel.cli.running import given, load_models, question_r0, solver_options
from compartmodel.cli.showing import Reported, check_log, recorded, save_plot, showing_options, then
from compartmodel.core.errors import OptionError

if TYPE_CHECKING:
    import pandas as pd

    from compartmodel.api.model import Model


def _sweeps(
    context: click.Context, parameter: click.Parameter, items: tuple[str, ...]
) -> dict[str, str] | None:
    sweeps: dict[str, str] = {}
    for item in items:
        name, _, values = (part.strip() for part in item.partition("="))
        if not name or not values:
            raise click.BadParameter(f"'{item}' is not like beta=0.2,0.3 or beta=0.1:0.5:41.")
        if name in sweeps:
            raise click.BadParameter(f"{name} is swept twice. Give all its values in one list.")
        sweeps[name] = values
    return sweeps or None


@click.command("simulate", cls=Reported)
@click.argument("names", metavar="MODEL...", nargs=-1, required=True)
@click.option(
    "--until", metavar="T", help="The last time: a number, a date or '2 years'. The default is 100."
)
@click.option("--every", metavar="DT", help="The time between rows. The default is 1.")
@click.option(
    "--columns", metavar="LIST", multiple=True, help="Expressions to show, such as 'I,new(infection),Rt'."
)
@set_option
@click.option(
    "--scenario", metavar="NAME|all", multiple=True, help="Scenarios to run; base is the model as it is."
)
@click.option(
    "--sweep",
    metavar="NAME=VALUES",
    multiple=True,
    callback=_sweeps,
    help="A run for each of 0.2,0.3 or of FROM:TO:COUNT. Several sweeps form a grid.",
)
@click.option("--draws", metavar="FILE", help="A run for each row of a table of parameter values.")
@click.option("--summary", is_flag=True, help="One row for each run: R0, its peak and its final state.")
@click.option(
    "--difference", is_flag=True, help="How far each run is from the first, absolutely and relatively."
)
@click.option(
    "--convergence", is_flag=True, help="The error of rk4 or euler as the step is halved, and its order."
)
@solver_options
@output_option
@showing_options
def command(
    names: tuple[str, ...],
    settings: dict[str, str],
    draws: str | None,
    difference: bool,
    convergence: bool,
    output: Path | None,
    plot: Path | None,
    log: bool,
    report: Path | None,
    **options: Any,
) -> None:
    """Run each MODEL from t = 0 and print its trajectories.

    MODEL is a .cm file, an SBML file or the name of a bundled model. With --summary and no --until, each
    run is followed until it comes to rest.

    \b
      compartmodel simulate sir --until 120 --plot sir.png
      compartmodel simulate sir --columns 'I,new(infection),Rt' --set beta=0.3
      compartmodel simulate sir --sweep beta=0.1:0.5:41 --summary
      compartmodel simulate lockdown --scenario all --columns I --report out.html
    """
    from compartmodel.output.text.tables import emit

    if options["summary"] + difference + convergence > 1:
        raise OptionError("Give only one of --summary, --difference and --convergence.")
    check_log(log, plot or report)
    with recorded(report, draws) as record:
        models = load_models(names)
        question_r0(models, settings)
        options = given(options) | {"params": settings if draws is None else _with_draws(settings, draws)}
        table = (
            _convergence(models, dict(options)) if convergence else _simulation(models, options, difference)
        )
    blueprints = [model.blueprint for model in models]
    with then(lambda: emit(table, output)):
        if plot is not None:
            from compartmodel.output.plots.runs import plot as draw

            title = blueprints[0].outline.title or blueprints[0].outline.name
            save_plot(draw(table, log=log, title=title if len(models) == 1 else None), plot)
        if report is not None:
            from compartmodel.output.report.writing import write_runs

            write_runs(table, blueprints, options | {"log": log}, report, record)


def _with_draws(settings: dict[str, str], path: str) -> dict[str, Any]:
    from compartmodel.data.inputs.tables import read_draws

    draws = read_draws(path)
    if both := sorted(draws.keys() & settings.keys()):
        raise OptionError(f"{both[0]} is both set and in {path}. Leave out one of the two.")
    return {**settings, **draws}


def _simulation(models: list["Model"], options: dict[str, Any], differences: bool) -> "pd.DataFrame":
    from compartmodel.api.model import simulate
    from compartmodel.simulation.differences import difference

    table = simulate(models, **options)
    return difference(table) if differences else table


def _convergence(models: list["Model"], options: dict[str, Any]) -> "pd.DataFrame":
    del options["summary"]
    scenario, *more = options.pop("scenario", (None,))
    if len(models) > 1 or more or options.keys() & {"sweep", "columns", "client"}:
        raise OptionError(
            "--convergence is for one run of one model, without --sweep, --columns or --scheduler."
        )
    return models[0].convergence(scenario=scenario, **options)
