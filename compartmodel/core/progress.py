"""Progress of long work: a bar on a terminal, an occasional note elsewhere."""

import sys
import threading
import time
from typing import TYPE_CHECKING, Self

from compartmodel.core.diagnostics import progress

if TYPE_CHECKING:
    import rich.progress

BAR_AFTER_SECONDS = 1.0
NOTE_EVERY_SECONDS = 3.0

_shown = threading.Lock()  # held by the outermost piece of work, which alone reports


class Progress:
    def __init__(self, doing: str, total: int) -> None:
        self._doing, self._total = doing, total
        self._began = self._since = time.monotonic()
        self._bar: rich.progress.Progress | None = None
        self._outermost = False

    def __enter__(self) -> Self:
        self._outermost = _shown.acquire(blocking=False)
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()
        if self._outermost:
            _shown.release()

    def update(self, done: int) -> None:
        waited = time.monotonic() - self._since
        if not self._outermost or waited < BAR_AFTER_SECONDS:
            return
        if sys.stderr is not None and sys.stderr.isatty():
            self._bar = self._bar or self._start_bar()
            self._bar.update(self._bar.task_ids[0], completed=done)
        elif waited >= NOTE_EVERY_SECONDS:
            self._since = time.monotonic()
            share = f"{done:,} of {self._total:,} done" if self._total > 1 else "still going"
            progress(f"{self._doing}: {share} after {self._since - self._began:.0f} s.")

    def _start_bar(self) -> "rich.progress.Progress":
        import rich.console
        import rich.progress

        columns = (*rich.progress.Progress.get_default_columns(), rich.progress.MofNCompleteColumn())
        console = rich.console.Console(stderr=True)
        bar = rich.progress.Progress(*columns, console=console, transient=True, redirect_stdout=False)
        bar.add_task(self._doing, total=self._total)
        bar.start()
        return bar
