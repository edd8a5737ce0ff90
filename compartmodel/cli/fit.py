"""`compartmodel fit`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from compartmodel.cli.options import (
    TABLE_SUFFIXES,
    data_options,
    output_option,
    output_path_option,
    set_option,
)
from compartmodel.cli.running import given, load_models, solver_options, stacked
from compartmodel.cli.showing import (
    Reported,
    check_log,
    recorded,
    save_plot,
    show_fits,
    showing_options,
    then,
)
from compartmodel.core.diagnostics import warn
from compartmodel.core.errors import DataError
from compartmodel.data.options import DataOptions

if TYPE_CHECKING:
    import pandas as pd

fit_options: Callable[[Any], Any] = stacked(
    click.option(
        "--fit", metavar="A,B", help="The names to estimate, in place of those that the model marks."
    ),
    set_option,
    click.option("--scenario", metavar="NAME", help="Start from this scenario's values."),
    click.option(
        "--starts", type=int, metavar="N", help="Starting points for each series. The default is 8."
    ),
    click.option(
        "--seed", type=int, metavar="N", help="For the starts and any other draws. The default is 0."
    ),
)


@click.command("fit", cls=Reported)
@click.argument("name", metavar="MODEL")
@click.argument("file")
@fit_options
@click.option(
    "--intervals",
    type=click.Choice(["wald", "profile", "bootstrap"]),
    help="How to find the 95% intervals. wald is the default; profile is right near a bound too.",
)
@click.option("--replicates", type=int, metavar="N", help="For the bootstrap. The default is 400.")
@click.option("--forecast", metavar="T", help="Carry the curves on for this long, with prediction bands.")
@output_path_option("--curves", suffixes=TABLE_SUFFIXES, help="Write the data, fitted values and residuals.")
@output_option
@showing_options
@data_options
@solver_options
def command(
    name: str,
    file: str,
    settings: dict[str, str],
    forecast: str | None,
    curves: Path | None,
    output: Path | None,
    plot: Path | None,
    log: bool,
    report: Path | None,
    reading: DataOptions,
    **options: Any,
) -> None:
    """Fit MODEL to each series in FILE by maximum likelihood, and print one row for each.

    The model's `observe` section says which columns it meets. Each estimate comes with its standard error
    and a 95% interval; read `status` and `message` before you trust them.

    \b
      compartmodel fit boarding_school boarding_school.csv --plot fit.png
      compartmodel fit first_wave cases.csv --by region --param N=population
      compartmodel fit seir cases.csv --forecast 14 --report fit.html
    """
    from compartmodel.inference.results import forecast_length
    from compartmodel.output.text.tables import emit

    check_log(log, plot)
    with recorded(report, file, reading.get("join")) as record:
        (model,) = load_models([name])
        forecast_length(model.blueprint, forecast)  # a slip is told before the fit, which may be long
        result = model.fit(file, params=settings, **reading, **given(options))
    require_a_fit(result.table)
    if forecast is not None and not (curves or plot or report):
        warn("The forecast is shown nowhere. Add --curves, --plot or --report.")
    with then(lambda: show_fits(result, output)):
        if curves is not None:
            emit(result.curves(forecast), curves)
        if plot is not None:
            save_plot(result.plot(forecast=forecast, log=log), plot)
        if report is not None:
            from compartmodel.output.report.writing import write_result

            write_result(result, report, record, forecast)


def require_a_fit(table: "pd.DataFrame") -> None:
    """Where every series failed, the table says why on standard output, and no file is replaced."""
    from compartmodel.output.text.tables import emit

    if table["loglik"].isna().all():
        emit(table, None)
        raise DataError(f"No series could be fitted. {table['message'].iloc[0]}")
