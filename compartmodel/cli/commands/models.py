"""`compartmodel models` and `compartmodel new`"""

import os
import re
from pathlib import Path

import click

from compartmodel.core.diagnostics import note
from compartmodel.core.errors import ModelError, OutputError
from compartmodel.core.files import check_writable, write_atomically
from compartmodel.core.wording import suggest
from compartmodel.loading import sources

# Reading only the `model` line spares the list the import of the parser.
TITLE = re.compile(r'^\s*model\s+\S+\s+(?:extends\s+\S+\s+)?"(.*?)"', re.MULTILINE)
STARTER = """\
# A model to start from. Change it, then try it with the commands check, show, analyze, simulate and fit.
model starter "Susceptible, infectious, recovered"

# The unit of time. With a date (time day from 2020-03-20), dates can be used as values.
time day

# Each compartment, with its size at t = 0.
compartments:
  S = N - I0   "susceptible"
  I = I0       "infectious"
  R = 0        "recovered"

# 'fit' marks what to estimate from data: from this value, within these bounds.
parameters:
  beta  = 0.4            fit 0.01 .. 10   "transmission rate"
  gamma = 1 / (10 days)  fit 0.005 .. 5   "recovery rate"
  N  = 1000                               "population"
  I0 = 1                                  "infectious at the start"

# name: from -> to @ the total amount that moves per unit of time
flows:
  infection: S -> I @ beta * S * I / N
  recovery:  I -> R @ gamma * I
  # waning:  R -> S @ R / (180 days)

# The data's column 'cases' counts the new infections of each reporting interval.
observe:
  cases ~ poisson(new(infection))

# What-ifs, for simulate --scenario.
scenarios:
  distancing: beta = 0.2

# There is more: 'define' names an expression, 'events' move people at set times, 'strata' split the
# model by age or place, 'inputs' read a curve from a file, and 'equations' give derivatives directly.
"""


@click.command("models")
def models_command() -> None:
    """List the bundled models.

    Any command takes one of these names in place of a file. To change a model, start from a copy:

    \b
      compartmodel show seir
      compartmodel new mine.cm --from seir
    """
    models = sources.bundled()
    width = max(map(len, models), default=0)
    for name, path in models.items():
        title = TITLE.search(path.read_text(encoding="utf-8"))
        click.echo(f"{name:{width}}  {title[1] if title else ''}".rstrip())


@click.command("new")
@click.argument("file", type=click.Path(path_type=Path, readable=False))
@click.option("--from", "base", metavar="NAME", help="Copy this bundled model, with its data and tables.")
def new_command(file: Path, base: str | None) -> None:
    """Start a model file: a commented SIR model, or a copy of a bundled one.

    A file that exists is never overwritten.

    \b
      compartmodel new mine.cm
      compartmodel new measles.cm --from seir
    """
    check_writable(file)
    if os.path.lexists(file):
        raise OutputError(f"{file} exists already. Choose another name, or delete it first.")
    text, needed = _bundled(base) if base else (STARTER, {})
    missing = {file.parent / name: content for name, content in needed.items()}
    for path, content in list(missing.items()):
        if path == file or (path.exists() and path.read_bytes() != content):
            raise OutputError(
                f"'{base}' needs a file of its own called {path}. Choose another name or folder."
            )
        if path.exists():
            del missing[path]
    if base and (data := sources.bundled()[base].with_suffix(".csv")).is_file():
        copy = file.parent / data.name
        missing |= {} if os.path.lexists(copy) or copy == file else {copy: data.read_bytes()}
    for path, content in missing.items():
        write_atomically(path, content)
    name = re.sub(r"\W+", "_", file.stem).strip("_") or "mine"
    write_atomically(file, re.sub(r"(?m)^model +[^\s\"]+", f"model {name}", text, count=1))
    note(f"Wrote {', '.join(map(str, [file, *missing]))}. Edit it, then run: compartmodel check {file}")


def _bundled(name: str) -> tuple[str, dict[str, bytes]]:
    """A bundled model's text, and the files that it names."""
    models = sources.bundled()
    if name not in models:
        raise ModelError(f"There is no bundled model '{name}'. {suggest(name, models)}")
    from compartmodel.loading import checking

    source = checking.check(sources.find(models[name])).source
    files = {Path(path).name: content for path, content in source.files.items()}
    texts = source.text + "".join(content.decode(errors="replace") for content in files.values())
    # A base that is named without quotes is found among the bundled models wherever the copy is.
    return source.text, {file: content for file, content in files.items() if f'"{file}"' in texts}
