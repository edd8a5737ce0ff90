"""How a result came about: the command, the files that it read, and what it said on the way."""

from dataclasses import dataclass, field

from compartmodel.core.diagnostics import Diagnostic


@dataclass
class Record:
    command: str = ""
    files: list[str] = field(default_factory=list)
    diagnostics: list[Diagnostic] = field(default_factory=list)
