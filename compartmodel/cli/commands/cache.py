"""`compartmodel cache`."""

import click

from compartmodel.core import cache
from compartmodel.core.errors import OutputError
from compartmodel.core.wording import counted

MEGABYTE = 2**20


@click.command("cache")
@click.argument("action", metavar="[clear]", type=click.Choice(["clear"]), required=False)
@click.option("--clear", is_flag=True, help="Remove every entry; the same as `cache clear`.")
def command(action: str | None, clear: bool) -> None:
    """Show where compiled kernels are kept and how much room they take, or clear them.

    The environment variable COMPARTMODEL_CACHE chooses another folder. Clearing loses nothing but time.
    """
    if clear or action:
        try:
            cache.clear()
        except OSError as error:
            raise OutputError(
                f"Cannot clear {cache.folder()}: {error.strerror}. Check its permissions."
            ) from None
    entries, size = cache.usage()
    room = f"{size / MEGABYTE:.1f} MB of at most {cache.LARGEST_BYTES // MEGABYTE} MB"
    click.echo(f"{cache.folder() or 'No usable folder'}: {counted(entries, 'entry', 'entries')}, {room}")
