"""The handle on a model that numerical code takes.

All that is derived from a model is remembered under a hash of its text and files. So a repeated command
neither parses the model nor imports sympy.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar

from compartmodel.compiler.program import Program, ProgramSpec
from compartmodel.core import cache
from compartmodel.core.errors import ModelError
from compartmodel.loading import sources
from compartmodel.loading.outline import Outline, outline_of

if TYPE_CHECKING:
    from compartmodel.loading.checking import Checked
    from compartmodel.semantics.system import System

T = TypeVar("T")
P = ParamSpec("P")


@dataclass(frozen=True, eq=False)
class Blueprint:
    source: sources.Source
    _known: dict[str, Any] = field(default_factory=dict, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        # For the cache and for clusters, which have this same version. `api.storage` is for keeping.
        return Blueprint, (self.source,), {"outline": self.outline}

    @cached_property
    def outline(self) -> Outline:
        return _outline(self)

    @cached_property
    def key(self) -> str:
        return cache.digest(_source_key(self.source), sorted(self.source.files.items()))

    @cached_property
    def checked(self) -> "Checked":
        return _checked(self.source)

    @property
    def system(self) -> "System":
        return self.checked.system

    def program(self, spec: ProgramSpec) -> Program:
        return _program(self, spec)


def remembered(derive: Callable[Concatenate[Blueprint, P], T]) -> Callable[Concatenate[Blueprint, P], T]:
    """Keep what a function derives from a model, in memory and on disk, under its name and arguments.

    The result must be picklable, and follow from the model and the `repr` of the other arguments alone.
    The function imports sympy itself, so that a repeated command does not.
    """
    name = f"{derive.__module__}.{derive.__qualname__}"

    @functools.wraps(derive)
    def recall(blueprint: Blueprint, /, *arguments: P.args, **keywords: P.kwargs) -> T:
        label = f"{name}{arguments!r}{keywords!r}"
        if label not in blueprint._known:
            key = cache.digest(blueprint.key, label)
            blueprint._known[label] = _from_cache(key, lambda: derive(blueprint, *arguments, **keywords))
        value: T = blueprint._known[label]
        return value

    return recall


@remembered
def _program(blueprint: Blueprint, spec: ProgramSpec) -> Program:
    from compartmodel.compiler.codegen.generate import generate

    return generate(blueprint.system, spec)


@remembered
def _outline(blueprint: Blueprint) -> Outline:
    return outline_of(blueprint.system)


def _checked(source: sources.Source) -> "Checked":
    from compartmodel.loading.checking import check

    return check(source)


def _from_cache(key: str, build: Callable[[], T], is_current: Callable[[T], bool] = lambda _: True) -> T:
    try:
        return cache.remember(key, build, is_current)
    except RecursionError:
        raise ModelError(
            "The model's formulas build on one another too deeply to be compiled. Shorten the longest chain "
            "of parameters, or give a stratified parameter's many cells as a list or a file."
        ) from None


def _source_key(source: sources.Source) -> str:
    package = cache.fingerprint()
    return cache.digest(package, source.text, source.name, str(source.path))


def blueprint_of(source: sources.Source) -> Blueprint:
    def build() -> Blueprint:
        checked = _checked(source)
        blueprint = Blueprint(checked.source)
        vars(blueprint).update(checked=checked, outline=outline_of(checked.system))
        return blueprint

    return _from_cache(_source_key(source), build, lambda stored: sources.is_current(stored.source))
