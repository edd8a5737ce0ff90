"""`compartmodel models`"""

import re

import click

from compartmodel.loading import sources

# Reading only the `model` line spares the list the import of the parser.
TITLE = re.compile(r'^\s*model\s+\S+\s+(?:extends\s+\S+\s+)?"(.*?)"', re.MULTILINE)


@click.command("models")
def command() -> None:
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
