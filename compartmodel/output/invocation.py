"""How a result came about: the command, the files that it read, and the diagnostics that it gave."""

from dataclasses import dataclass, field

from compartmodel.core.diagnostics import Diagnostic


@dataclass
class Invocation:
    command: str = ""
    files: list[str] = field(default_factory=list)
    diagnostics: list[Diagnostic] = field(default_factory=list)
