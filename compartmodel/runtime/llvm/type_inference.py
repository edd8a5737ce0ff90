"""What numba's type inference knows of kernels: the primitive words, other kernels, and records."""

import functools
import inspect
from types import FunctionType
from typing import Any

from numba import types
from numba.core import typing
from numba.core.typing.templates import AbstractTemplate, Registry, Signature

from compartmodel.runtime.elementary import IN_PLACE_OF
from compartmodel.runtime.generated import CFunction
from compartmodel.runtime.lanes import Kernel
from compartmodel.runtime.llvm.intrinsics import LANES, PRIMITIVES, Primitive, RecordType, VectorType, type_of

CACHE_SIZE = 256  # of kernels whose types and translations are kept

_FORMS: dict[Kernel, list[Primitive]] = {}
for _primitive in PRIMITIVES:
    _FORMS.setdefault(_primitive.word, []).append(_primitive)


def _is_operator(word: Kernel) -> bool:
    return getattr(word, "__module__", None) == "_operator"


def primitive_for(word: Any, given: tuple[types.Type, ...]) -> Primitive | None:
    if isinstance(word, CFunction):
        return Primitive.from_c_library(word, len(given))
    # A number becomes lanes in an operation only beside lanes; other arithmetic on numbers is numba's own.
    plain = _is_operator(word) and not any(isinstance(kind, VectorType) for kind in given)
    for form in _FORMS.get(word, ()):
        fits = len(form.arguments) == len(given) and all(map(_accepts, form.arguments, given))
        if fits and not (plain and LANES in form.arguments):
            return form
    return None


def _accepts(wanted: types.Type, given: types.Type) -> bool:
    if wanted in (LANES, types.float64) and isinstance(given, types.Number):
        return True
    return bool(wanted in (types.Any, types.unliteral(given)))


def is_kernel(value: Any) -> bool:
    return isinstance(value, FunctionType) and value not in _FORMS


def signature_of(kernel: Kernel) -> Signature:
    declared = inspect.signature(kernel)
    arguments = [type_of(parameter.annotation) for parameter in declared.parameters.values()]
    return typing.signature(type_of(declared.return_annotation), *arguments)


def _signature(word: Any, given: tuple[types.Type, ...]) -> Signature | None:
    if is_kernel(word):
        declared = signature_of(word)
        fits = len(declared.args) == len(given) and all(map(_accepts, declared.args, given))
        return declared if fits else None
    if (form := primitive_for(word, given)) is None:
        return None
    pairs = zip(form.arguments, given, strict=True)
    return typing.signature(form.result, *(kind if wanted == types.Any else wanted for wanted, kind in pairs))


@functools.lru_cache(CACHE_SIZE)
def _function_type(word: Kernel) -> types.Function:
    members = {"key": staticmethod(word), "generic": lambda _, given, __: _signature(word, tuple(given))}
    return types.Function(type("Word", (AbstractTemplate,), members))


@functools.cache
def _without_attributes(registry: Registry) -> Registry:
    """Kernels read attributes of records alone, and declaring numba's would import much of SciPy."""
    lean = Registry()
    lean.functions, lean.globals = registry.functions, registry.globals
    return lean


class Typing(typing.BaseContext):  # type: ignore[misc]
    def init(self) -> None:
        for word in filter(_is_operator, _FORMS):
            self.insert_global(word, _function_type(word))

    def install_registry(self, registry: Registry, *more: Any, **options: Any) -> None:
        super().install_registry(_without_attributes(registry), *more, **options)

    def resolve_value_type(self, value: Any) -> types.Type:
        if callable(value) and not _is_operator(value):
            word = IN_PLACE_OF.get(value, value)
            if word in _FORMS or isinstance(word, FunctionType | CFunction):
                return _function_type(word)
        return super().resolve_value_type(value)

    def resolve_static_getitem(self, value: types.Type, index: Any) -> Signature | None:
        return None if isinstance(value, VectorType) else super().resolve_static_getitem(value, index)

    def resolve_getattr(self, owner: types.Type, name: str) -> types.Type | None:
        if isinstance(owner, RecordType):
            return owner.fields[name][1]
        return super().resolve_getattr(owner, name)
