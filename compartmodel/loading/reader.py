"""Reads the files that a model names: its bases and its tables. It keeps their bytes."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np
from numpy.typing import NDArray

from compartmodel.core.clock import Clock
from compartmodel.core.errors import CompartmodelError
from compartmodel.core.wording import nearest, suggest
from compartmodel.language import limits
from compartmodel.language.codes import ErrorCode
from compartmodel.language.errors import ErrorCollector, InvalidModel, SourceError, too_large
from compartmodel.language.inheritance import extend
from compartmodel.language.parsing.parser import document, parse
from compartmodel.language.spans import Span
from compartmodel.language.syntax import Subscript, Text, Tree
from compartmodel.language.unparse import quoted
from compartmodel.loading.sources import SUFFIX, bundled, is_xml, model_text, read_bytes

APOSTROPHE = "'"
BUNDLED_FOLDERS = ("bundled", "models")  # when installed, and in a checkout


class Reader:
    def __init__(self, known: Mapping[str, bytes], report: ErrorCollector) -> None:
        self.known, self.report = known, report
        self.files: dict[str, bytes] = {}
        self.warnings: list[str] = []  # about SBML files

    def model(self, text: str, name: str, path: Path | None, variants: tuple[Path, ...] = ()) -> Tree:
        """A model with its bases merged in. `variants` are the files that extend it."""
        if imported := is_xml(text):
            from compartmodel.sbml.importer.model import convert

            text, warnings = convert(text, name)
            self.warnings += [f"{name}: {warning}" for warning in warnings]
            name += " (imported)"
        source = document(name, text, str(path.parent) if path else "")
        tree = parse(replace(source, imported=imported), self.report)
        default_name = path.stem if path else "model"
        tree = replace(tree, header=replace(tree.header, name=tree.header.name or default_name))
        if tree.header.base is not None:
            with self.report.collecting():
                base = self._base(tree.header.base, (*variants, path) if path else variants)
                return extend(base, tree, self.report)
        if tree.header.base is not None or ("header:" in tree.unread and "extends" in tree.unread):
            # Without the base, nearly every name would be reported as unknown.
            self.report.raise_errors()
        for removal in tree.removals:
            fix = "It drops a statement of the model that this one extends."
            self.report.add(ErrorCode.MISPLACED, removal.span, fix, what="'remove' without 'extends'")
        return tree

    def _base(self, base: Subscript, variants: tuple[Path, ...]) -> Tree:
        models = bundled()
        if base.quoted:
            path, name = _beside(base.span, base.text), _shown(base.span, base.text)
        elif base.text in models:
            path, name = models[base.text], base.text + SUFFIX
            self._recall_bundled(path)
        else:
            fix = (
                f"Put a file in double quotes: extends {quoted(base.text.strip(APOSTROPHE))}."
                if "." in base.text
                else suggest(base.text, models)
            )
            raise SourceError(ErrorCode.UNKNOWN_NAME, base.span, fix, kind="bundled model", name=base.text)
        if os.path.normpath(path) in map(os.path.normpath, variants):
            raise SourceError(
                ErrorCode.BASE_CYCLE, base.span, chain=" -> ".join(p.name for p in (*variants, path))
            )
        if len(variants) > limits.BASES:
            raise too_large(base.span, "this chain of 'extends'", limits.BASES, "Extend an earlier base.")
        with _at(base.span):
            text = model_text(self._content(path, base.span), name)
            return self.model(text, name, path, variants)

    def _recall_bundled(self, path: Path) -> None:
        """A stored model holds its bundled base under the path that this had when it was read."""
        if str(path) not in self.known:
            for key in reversed(list(self.known)):
                stored = PureWindowsPath(key)  # which takes either kind of separator
                if stored.name == path.name and stored.parent.name in BUNDLED_FOLDERS:
                    self.known = {**self.known, str(path): self.known[key]}
                    break

    def levels(self, file: Text, stratum: str) -> tuple[str, ...]:
        from compartmodel.data.inputs.strata import read_levels

        with _at(file.span):
            return read_levels(*self._table(file), stratum)

    def array(self, file: Text, levels: Sequence[Sequence[str]], name: str) -> NDArray[np.float64]:
        from compartmodel.data.inputs.strata import read_array

        with _at(file.span):
            return read_array(*self._table(file), levels, name)

    def series(self, file: Text, column: str, clock: Clock) -> tuple[tuple[float, ...], tuple[float, ...]]:
        from compartmodel.data.inputs.tables import read_input

        with _at(file.span):
            times, values = read_input(*self._table(file), column, clock)
        return tuple(times.tolist()), tuple(values.tolist())

    def _table(self, file: Text) -> tuple[bytes, str]:
        return self._content(_beside(file.span, file.text), file.span), _shown(file.span, file.text)

    def _content(self, path: Path, span: Span) -> bytes:
        key = str(path)
        if key not in self.files:
            self.files[key] = self.known[key] if key in self.known else _read(path, span)
        return self.files[key]


def _read(path: Path, span: Span) -> bytes:
    try:
        if not path.is_file():
            fix = "A path is relative to the file that names it."
            neighbours = [other.name for other in path.parent.glob("*") if other != path]
            if path.suffix in ("", SUFFIX) and path.stem in bundled():
                fix = f"For the bundled model, write it without quotes: extends {path.stem}."
            elif match := nearest(path.name, neighbours):
                fix = f"Did you mean '{match}'? {fix}"
            raise SourceError(ErrorCode.UNREADABLE, span, fix, reason=f"there is no file {path}")
        content = read_bytes(path, limits.FILE_BYTES)
    except OSError as error:
        raise SourceError(
            ErrorCode.UNREADABLE, span, reason=f"cannot read {path}: {error.strerror}"
        ) from None
    if len(content) > limits.FILE_BYTES:
        raise too_large(
            span, "the size of this file in bytes", limits.FILE_BYTES, "Keep only what the model uses."
        )
    return content


def _beside(span: Span, written: str) -> Path:
    return Path(span.document.folder, written.replace("\\", "/"))


def _shown(span: Span, written: str) -> str:
    return str(Path(span.document.name).parent / written.replace("\\", "/"))


@contextmanager
def _at(span: Span) -> Iterator[None]:
    """Reports a fault in another file at the place that names the file."""
    try:
        yield
    except InvalidModel:
        raise
    except CompartmodelError as error:
        raise SourceError(ErrorCode.UNREADABLE, span, reason=error) from None
