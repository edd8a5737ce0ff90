"""How runs are to be integrated."""

import math
import numbers
from dataclasses import dataclass

from compartmodel.compiler.methods import AUTO, AUTO_METHODS, METHODS, Method, MethodKind
from compartmodel.compiler.program import ProgramSpec
from compartmodel.core.errors import OptionError
from compartmodel.core.wording import suggest

DEFAULT_RTOL = 1e-6
TIGHTEST_RTOL, LOOSEST_RTOL = 1e-12, 0.1


@dataclass(frozen=True)
class Solver:
    method: str = AUTO
    step: float | None = None
    rtol: float = DEFAULT_RTOL
    threads: int | None = None  # None for every core

    def __post_init__(self) -> None:
        if self.method not in (names := [AUTO, *METHODS]):
            raise OptionError(f"There is no method '{self.method}'. {suggest(str(self.method), names)}")
        if self.step is not None:
            require_positive("The step", self.step)
            if self.scheme.kind != MethodKind.FIXED:
                fix = f"Give rtol, or use {AUTO_METHODS[MethodKind.FIXED].name}."
                raise OptionError(f"The method {self.method} chooses its own steps. {fix}")
        if not (isinstance(self.rtol, numbers.Real) and TIGHTEST_RTOL <= self.rtol <= LOOSEST_RTOL):
            raise OptionError(f"rtol is {self.rtol}, but must be between {TIGHTEST_RTOL} and {LOOSEST_RTOL}.")
        if self.threads is not None:
            require_count("The number of threads", self.threads)

    @property
    def automatic(self) -> bool:
        """Whether each run may turn to another method."""
        return self.method == AUTO

    @property
    def scheme(self) -> Method:
        """The record of the method. For `auto` it is that of the first one tried."""
        return AUTO_METHODS[MethodKind.FIXED] if self.automatic else METHODS[self.method]

    @property
    def given_step(self) -> float | None:
        """The step, if error control does not choose it. Difference equations have 1 by default."""
        return 1.0 if self.step is None and self.scheme.discrete else self.step

    def program_spec(
        self,
        counted: tuple[str, ...] = (),
        fitted: tuple[str, ...] | None = None,
        varying: tuple[str, ...] = (),
    ) -> ProgramSpec:
        """What to ask of the compiler for a program that this solver can run."""
        return ProgramSpec(counted, fitted, varying, self.scheme, step_given=self.given_step is not None)


def require_positive(subject: str, value: object) -> None:
    if not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
        raise OptionError(f"{subject} is {value!r}, but must be a positive number.")


def require_count(subject: str, value: object, least: int = 1, most: float = math.inf) -> None:
    if not (isinstance(value, numbers.Integral) and least <= int(value) <= most):
        allowed = f"at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise OptionError(f"{subject} is {value!r}, but must be a whole number, {allowed}.")
