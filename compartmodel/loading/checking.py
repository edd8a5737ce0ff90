"""A model's source to its checked system. This imports lark and sympy, which finding a model does not."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import sympy as sp

from compartmodel.language.errors import ErrorCollector
from compartmodel.language.syntax import Tree
from compartmodel.loading.reader import Reader
from compartmodel.loading.sources import Source
from compartmodel.semantics import queries
from compartmodel.semantics.expressions import Translator
from compartmodel.semantics.passes.resolve import resolve
from compartmodel.semantics.system import System


@dataclass(frozen=True)
class Checked:
    system: System
    source: Source  # with its files, so that checking it again touches no disk
    tree: Tree  # with its bases merged in
    text: str  # in the model language, also for SBML
    import_warnings: tuple[str, ...]  # what SBML files held that could not be carried over
    _translator: Translator = field(repr=False)

    def expression(self, text: str, extra: Iterable[str] = ()) -> sp.Expr:
        """A user's expression about the model. Names in `extra` are allowed too, and become Symbols."""
        return queries.expression(self._translator, text, extra)

    def columns(self, text: str, extra: Iterable[str] = ()) -> list[tuple[str, sp.Expr]]:
        """Expressions separated by commas, labelled as written. A stratified name gives all its cells."""
        return queries.columns(self._translator, text, extra)


def check(source: Source) -> Checked:
    """Raises a ModelError with every error in the model."""
    report = ErrorCollector()
    reader = Reader(source.files, report)
    tree = reader.model(source.text, source.name, source.path)
    system, translator = resolve(tree, reader, report)
    system = replace(system, warnings=(*reader.warnings, *system.warnings))
    text = tree.header.span.document.text
    return Checked(
        system, replace(source, files=reader.files), tree, text, tuple(reader.warnings), translator
    )
