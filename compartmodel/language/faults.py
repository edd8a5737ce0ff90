"""Making, collecting and printing the faults of the catalogue."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from compartmodel.core.errors import ModelError
from compartmodel.language import limits
from compartmodel.language.catalogue import Fault
from compartmodel.language.spans import Span, visible

LONGEST_DETAIL = 400  # characters of the user's text that a message repeats


@dataclass(frozen=True)
class Diagnostic:
    fault: Fault
    span: Span
    cause: str
    fix: str

    @property
    def is_error(self) -> bool:
        return self.fault.code.startswith("E")

    def __str__(self) -> str:
        # Whoever prints a warning says that it is one.
        label = "error: " if self.is_error else ""
        lines = [f"{self.span.place}: {label}{self.cause} [{self.fault.code}]", self.span.excerpt()]
        return "\n".join([*lines, f"  {self.fix}"] if self.fix else lines)


class Problem(Exception):
    """Abandons the piece of a model that has a fault; a Report catches it and carries on with the rest."""

    def __init__(self, fault: Fault, span: Span, fix: str | None = None, **details: object) -> None:
        details = {k: v[:LONGEST_DETAIL] if isinstance(v, str) else v for k, v in details.items()}
        fix = fault.fix.format(**details) if fix is None else fix
        self.diagnostic = Diagnostic(fault, span, visible(fault.cause.format(**details)), visible(fix))


class AlreadyReported(Exception):
    """Abandons a piece that depends on another whose fault is in the report."""


class InvalidModel(ModelError):
    """All the errors of a model."""

    def __init__(self, diagnostics: tuple[Diagnostic, ...]) -> None:
        super().__init__(diagnostics)
        self.diagnostics = diagnostics

    def __str__(self) -> str:
        parts = [str(diagnostic) for diagnostic in self.diagnostics]
        if len(parts) >= limits.ERRORS:
            parts.append(f"Stopped after {limits.ERRORS} errors.")
        return "\n\n".join(parts)


@dataclass
class Report:
    errors: list[Diagnostic] = field(default_factory=list)
    warnings: list[Diagnostic] = field(default_factory=list)

    def add(self, fault: Fault, span: Span, fix: str | None = None, **details: object) -> None:
        self.record(Problem(fault, span, fix, **details).diagnostic)

    def record(self, diagnostic: Diagnostic) -> None:
        found = self.errors if diagnostic.is_error else self.warnings
        if len(found) < limits.ERRORS and diagnostic not in found:
            found.append(diagnostic)
        if len(self.errors) >= limits.ERRORS:
            self.raise_errors()

    @contextmanager
    def collecting(self) -> Iterator[None]:
        try:
            yield
        except Problem as problem:
            self.record(problem.diagnostic)
        except AlreadyReported:
            pass

    def raise_errors(self) -> None:
        if self.errors:
            raise InvalidModel(in_order(self.errors)) from None


def in_order(diagnostics: list[Diagnostic]) -> tuple[Diagnostic, ...]:
    return tuple(sorted(diagnostics, key=lambda found: (found.span.document.name, found.span.start)))


def too_large(span: Span, what: str, limit: int, fix: str = "Split it into smaller parts.") -> Problem:
    return Problem(Fault.TOO_LARGE, span, fix, what=what, limit=limit)
