"""Errors and warnings at places in a model's text, and their collection so that one run shows them all."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from compartmodel.core.errors import ModelError
from compartmodel.language import limits
from compartmodel.language.codes import ErrorCode
from compartmodel.language.spans import Span, visible

LONGEST_DETAIL = 400  # characters of the user's text that a message repeats


@dataclass(frozen=True)
class SourceDiagnostic:
    kind: ErrorCode
    span: Span
    cause: str
    fix: str

    @property
    def is_error(self) -> bool:
        return self.kind.code.startswith("E")

    def __str__(self) -> str:
        # Whoever prints a warning says that it is one.
        label = "error: " if self.is_error else ""
        lines = [f"{self.span.place}: {label}{self.cause} [{self.kind.code}]", self.span.excerpt()]
        return "\n".join([*lines, f"  {self.fix}"] if self.fix else lines)


class SourceError(Exception):
    """Abandons a piece of a model. An ErrorCollector catches it and carries on with the rest."""

    def __init__(self, code: ErrorCode, span: Span, fix: str | None = None, **details: object) -> None:
        details = {k: v[:LONGEST_DETAIL] if isinstance(v, str) else v for k, v in details.items()}
        fix = code.fix.format(**details) if fix is None else fix
        self.diagnostic = SourceDiagnostic(code, span, visible(code.cause.format(**details)), visible(fix))


class AlreadyReported(Exception):
    """Abandons a piece that depends on another with an error, so that errors do not cascade."""


class InvalidModel(ModelError):
    """All the errors of a model."""

    def __init__(self, diagnostics: tuple[SourceDiagnostic, ...]) -> None:
        super().__init__(diagnostics)
        self.diagnostics = diagnostics

    def __str__(self) -> str:
        parts = [str(diagnostic) for diagnostic in self.diagnostics]
        if len(parts) >= limits.ERRORS:
            parts.append(f"Stopped after {limits.ERRORS} errors.")
        return "\n\n".join(parts)


@dataclass
class ErrorCollector:
    errors: list[SourceDiagnostic] = field(default_factory=list)
    warnings: list[SourceDiagnostic] = field(default_factory=list)

    def add(self, code: ErrorCode, span: Span, fix: str | None = None, **details: object) -> None:
        self.record(SourceError(code, span, fix, **details).diagnostic)

    def record(self, diagnostic: SourceDiagnostic) -> None:
        found = self.errors if diagnostic.is_error else self.warnings
        if len(found) < limits.ERRORS and diagnostic not in found:
            found.append(diagnostic)
        if len(self.errors) >= limits.ERRORS:
            self.raise_errors()

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Error recovery: an error ends the block, and the code after it still runs."""
        try:
            yield
        except SourceError as error:
            self.record(error.diagnostic)
        except AlreadyReported:
            pass

    def abort(self, error: SourceError) -> None:
        """Raise this error with those so far, where going on would cost too much."""
        self.record(error.diagnostic)
        self.raise_errors()

    def raise_errors(self) -> None:
        if self.errors:
            raise InvalidModel(in_order(self.errors)) from None


def in_order(diagnostics: list[SourceDiagnostic]) -> tuple[SourceDiagnostic, ...]:
    return tuple(sorted(diagnostics, key=lambda found: (found.span.document.name, found.span.start)))


def too_large(span: Span, what: str, limit: int, fix: str = "Split it into smaller parts.") -> SourceError:
    return SourceError(ErrorCode.TOO_LARGE, span, fix, what=what, limit=limit)
