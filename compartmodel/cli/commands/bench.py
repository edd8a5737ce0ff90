"""`compartmodel bench`."""

import sys
from pathlib import Path
from typing import Any

import click

from compartmodel.cli.options import given, output_option, set_option
from compartmodel.cli.running import load_models
from compartmodel.core.diagnostics import note

DIGITS_SHOWN = 3


@click.command("bench")
@click.argument("name", metavar="MODEL")
@click.option(
    "--until", metavar="T", help="The time or date at which runs and series end. The default is 100."
)
@click.option("--every", metavar="DT", help="The time between rows. The default is 1.")
@set_option
@click.option("--scenario", metavar="NAME", help="Start from this scenario's values.")
@click.option("--fit", metavar="A,B", help="The names to estimate, in place of those that the model marks.")
@click.option("--rtol", type=float, metavar="X", help="The error allowed to both. The default is 1e-6.")
@click.option(
    "--threads", type=click.IntRange(min=1), metavar="N", help="Our threads. The default is 1, as SciPy has."
)
@click.option(
    "--seconds", type=float, metavar="S", help="Time each rate for about this long. The default is 2."
)
@click.option(
    "--seed", type=int, metavar="N", help="For the values and the synthetic data. The default is 0."
)
@output_option
def command(name: str, output: Path | None, **options: Any) -> None:
    """Time MODEL's compilation, trajectories and fits, beside SciPy at the same accuracy.

    SciPy gets a Python right-hand side and the loosest tolerances that are accurate enough. For
    trajectories, `error` is the largest difference from a tight solution, as a share of that compartment's
    peak. Fits are of synthetic series, from one start: `error` is the furthest that a log-likelihood falls
    below the best found, and `at_best` is the share of fits within 0.01 of it.

    \b
      compartmodel bench seir
      compartmodel bench mine.cm --until 365 --threads 4 -o speed.csv
    """
    from compartmodel.benchmark.bench import bench
    from compartmodel.output.text.tables import emit

    (model,) = load_models([name])
    table = bench(model, **given(options))
    if output is not None or not sys.stdout.isatty():
        emit(table, output)
        return
    numbers = table.select_dtypes("number").map(lambda value: float(f"{value:.{DIGITS_SHOWN}g}"))
    emit(table.assign(**{str(column): numbers[column] for column in numbers}).drop(columns="message"))
    for (work, message), rows in table[table["message"] != ""].groupby(["work", "message"], sort=False):
        whose = f" by {rows['solver'].iloc[0]}" if len(rows) == 1 else ""
        note(f"{str(work).capitalize()}{whose}. {message}")
