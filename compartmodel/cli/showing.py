"""What the commands with --plot and --report share."""

import contextlib
import shlex
import shutil
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from compartmodel.cli.options import plot_option, report_option
from compartmodel.cli.running import stacked
from compartmodel.core.diagnostics import Collecting
from compartmodel.core.errors import OptionError
from compartmodel.output.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from compartmodel.api.results import Comparison, FitResult

ARGUMENTS = "compartmodel.arguments"
NARROWEST = 40  # columns

showing_options: Callable[[Any], Any] = stacked(
    plot_option,
    click.option("--log", is_flag=True, help="Give the plot a logarithmic scale."),
    report_option,
)


class Reported(click.Command):
    """A command that remembers its arguments as they were typed, for the report."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[ARGUMENTS] = list(args)
        return super().parse_args(ctx, args)


@contextlib.contextmanager
def recorded(report: Path | None, *files: Any) -> Iterator[Record]:
    """Around the work that a report is on. Without a report, warnings are given as they arise."""
    context = click.get_current_context()
    command = shlex.join(["compartmodel", context.info_name or "", *context.meta[ARGUMENTS]])
    with contextlib.nullcontext([]) if report is None else Collecting(release=True) as diagnostics:
        yield Record(command, [str(file) for file in files if file is not None], diagnostics)


def terminal_width() -> int | None:
    """None in a pipe."""
    return max(NARROWEST, shutil.get_terminal_size().columns) if sys.stdout.isatty() else None


def show_fits(result: "FitResult | Comparison", output: Path | None) -> None:
    from compartmodel.api.results import FitResult
    from compartmodel.output.text.tables import emit

    if output is not None or (width := terminal_width()) is None:
        emit(result.table, output)
        return
    from compartmodel.output.text.fits import comparison_text, fit_text

    sys.stdout.write(
        fit_text(result, width) if isinstance(result, FitResult) else comparison_text(result, width)
    )


def check_log(log: bool, picture: Path | None) -> None:
    if log and picture is None:
        raise OptionError("--log is for a picture. Add --plot, as in --plot picture.png.")


def save_plot(picture: "Axes", path: Path) -> None:
    from compartmodel.output.plots.style import save_figure

    save_figure(picture, path)


@contextlib.contextmanager
def then(show: Callable[[], None]) -> Iterator[None]:
    """Show the result after the block has written its files, even if it fails.

    So a picture that fails loses no result, and a reader that stops early, such as `head`, loses no file.
    """
    try:
        yield
    except Exception:
        show()
        raise
    show()
