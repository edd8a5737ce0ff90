"""How runs are to be integrated."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

from compartmodel.compiler.program import Variant
from compartmodel.core.errors import OptionError
from compartmodel.core.wording import suggest

METHODS = ("auto", "rk4", "euler", "rk45", "stiff")
DEFAULT_RTOL = 1e-6
TIGHTEST_RTOL, LOOSEST_RTOL = 1e-12, 0.1


@dataclass(frozen=True)
class Solver:
    method: str = "auto"
    step: float | None = None
    rtol: float = DEFAULT_RTOL
    threads: int | None = None  # None for every core

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise OptionError(f"There is no method '{self.method}'. {suggest(str(self.method), METHODS)}")
        if self.step is not None:
            require_positive("The step", self.step)
            if self.method in ("rk45", "stiff"):
                raise OptionError(f"The method {self.method} chooses its own steps. Give rtol, or use rk4.")
        if not (isinstance(self.rtol, numbers.Real) and TIGHTEST_RTOL <= self.rtol <= LOOSEST_RTOL):
            raise OptionError(f"rtol is {self.rtol}, but must be between {TIGHTEST_RTOL} and {LOOSEST_RTOL}.")
        if self.threads is not None:
            require_count("The number of threads", self.threads)

    def variant(self, **fields: Any) -> Variant:
        """A model's variant that this solver can run."""
        return Variant(euler=self.method == "euler", obeyed=self.given_step is not None, **fields)

    @property
    def given_step(self) -> float | None:
        """The step that is obeyed, not chosen. Euler's difference equation has 1 by default."""
        return 1.0 if self.step is None and self.method == "euler" else self.step


def require_positive(subject: str, value: object) -> None:
    if not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
        raise OptionError(f"{subject} is {value!r}, but must be a positive number.")


def require_count(subject: str, value: object, least: int = 1, most: float = math.inf) -> None:
    if not (isinstance(value, numbers.Integral) and least <= int(value) <= most):
        allowed = f"at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise OptionError(f"{subject} is {value!r}, but must be a whole number, {allowed}.")
