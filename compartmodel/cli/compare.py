"""`compartmodel compare`."""

from pathlib import Path
from typing import Any

import click

from compartmodel.cli.fit import fit_options, require_a_fit
from compartmodel.cli.options import data_options, output_option
from compartmodel.cli.running import given, load_models, solver_options
from compartmodel.cli.showing import (
    Reported,
    check_log,
    recorded,
    save_plot,
    show_fits,
    showing_options,
    then,
)
from compartmodel.data.options import DataOptions


@click.command("compare", cls=Reported)
@click.argument("names", metavar="MODEL...", nargs=-1, required=True)
@click.argument("file")
@fit_options
@output_option
@showing_options
@data_options
@solver_options
def command(
    names: tuple[str, ...],
    file: str,
    settings: dict[str, str],
    output: Path | None,
    plot: Path | None,
    log: bool,
    report: Path | None,
    reading: DataOptions,
    **options: Any,
) -> None:
    """Fit each MODEL to FILE, and rank them by AIC in each series, the best first.

    A model within about 2 of the best AIC fits as well as it does. Models that do not use the very same
    values of the data are refused.

    \b
      compartmodel compare sir seir cases.csv
      compartmodel compare early.cm late.cm cases.csv --by region --report out.html
    """
    from compartmodel.api.model import compare

    check_log(log, plot)
    with recorded(report, file, reading.get("join")) as record:
        result = compare(load_models(names), file, params=settings, **reading, **given(options))
    require_a_fit(result.table)
    with then(lambda: show_fits(result, output)):
        if plot is not None:
            save_plot(result.plot(log=log), plot)
        if report is not None:
            from compartmodel.output.report.writing import write_result

            write_result(result, report, record)
