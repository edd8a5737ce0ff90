"""What we tell users beside a result. Code that sorts diagnostics goes by their kind, never their wording.

Notes go to the logger `compartmodel` and warnings to Python's `warnings`. The command line prints both on
standard error.
"""

import enum
import logging
import sys
import warnings
from contextvars import ContextVar
from dataclasses import dataclass, replace
from types import FrameType

from compartmodel.core.errors import CompartmodelWarning

LOGGER = logging.getLogger("compartmodel")


class Kind(enum.Enum):
    PROGRESS = "progress"  # how the work goes, which says nothing of its result
    NOTE = "note"  # what was assumed
    WARNING = "warning"  # a reason to doubt a result that has no kind of its own
    FAILED_RUN = "failed run"
    INACCURATE_RUN = "inaccurate run"
    NEGATIVE_AMOUNT = "negative amount"
    LOST_INFECTION = "lost infection"
    FIT_STATUS = "fit status"  # why a series has its status; the table of the fit holds this too
    OVERDISPERSION = "overdispersion"
    AUTOCORRELATION = "autocorrelation"
    SECOND_MODE = "second mode"
    RESET_OBSERVATION = "reset observation"

    @property
    def warns(self) -> bool:
        return self not in (Kind.PROGRESS, Kind.NOTE)


@dataclass(frozen=True)
class Diagnostic:
    kind: Kind
    text: str
    subject: str = ""  # the model, runs or series that it concerns, where there are several

    def about(self, subject: str) -> "Diagnostic":
        """The same, within a wider subject."""
        return replace(self, subject=": ".join(filter(None, (subject, self.subject))))

    def __str__(self) -> str:
        return f"{self.subject}: {self.text}" if self.subject else self.text


_collectors: ContextVar[tuple["Collecting", ...]] = ContextVar("collectors", default=())


class Collecting:
    """Gathers this thread's diagnostics in a list. Warnings are held back, and notes too if `quiet`.

    With `release`, the warnings are given on leaving. This is a class and not a generator, because
    contextlib would otherwise be blamed for them in place of the caller.
    """

    def __init__(self, *, quiet: bool = False, release: bool = False) -> None:
        self.quiet, self.release = quiet, release
        self.found: list[Diagnostic] = []

    def __enter__(self) -> list[Diagnostic]:
        self._token = _collectors.set((self, *_collectors.get()))
        return self.found

    def __exit__(self, *_: object) -> None:
        _collectors.reset(self._token)
        if self.release:
            release(self.found)


def tell(diagnostic: Diagnostic) -> None:
    for collector in _collectors.get():
        collector.found.append(diagnostic)
        if collector.quiet or diagnostic.kind.warns:
            return
    if not diagnostic.kind.warns:
        LOGGER.info("%s", diagnostic)
        return
    # A warning is attributed to the caller's own line.
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("compartmodel."):
        frame, level = frame.f_back, level + 1
    warnings.warn(str(diagnostic), CompartmodelWarning, stacklevel=level)


def release(diagnostics: list[Diagnostic], subject: str = "") -> None:
    """Give the warnings that `Collecting` held back."""
    for diagnostic in diagnostics:
        if diagnostic.kind.warns:
            tell(diagnostic.about(subject))


def progress(text: str) -> None:
    tell(Diagnostic(Kind.PROGRESS, text))


def note(text: str) -> None:
    tell(Diagnostic(Kind.NOTE, text))


def warn(text: str) -> None:
    tell(Diagnostic(Kind.WARNING, text))
