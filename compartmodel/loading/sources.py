"""Finds a model's text: in a file, among the bundled models, or as given."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from compartmodel.core.errors import DataError, ModelError, OptionError
from compartmodel.core.files import decode_text
from compartmodel.core.wording import listed, nearest
from compartmodel.language import limits

SUFFIX = ".cm"
DATA_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods")
# Editors convert a file to and from Unicode and leave its declaration, so only a code page is believed.
DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*\bencoding=["'](?!(?i:utf|us-ascii))([\w-]+)""")


@dataclass(frozen=True)
class Source:
    text: str = field(repr=False)
    name: str  # as shown in errors
    path: Path | None = None  # absolute
    files: Mapping[str, bytes] = field(default_factory=dict, repr=False, hash=False)  # the others it needs


def bundled() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    folder = package / "bundled" if (package / "bundled").is_dir() else package.parent / "models"
    return {path.stem: path for path in sorted(folder.glob(f"*{SUFFIX}"))}


def find(model: str | os.PathLike[str]) -> Source:
    """A model file, an SBML file or a bundled model. A file wins over a bundled model of the same name."""
    if not isinstance(model, str | os.PathLike):
        raise ModelError(f"A model is named by a str or a path, not by a {type(model).__name__}.")
    name = os.fspath(model)
    if "\n" in name:
        raise ModelError("This is a model's text, not the name of a file. Use parse() for text.")
    path = Path(os.path.expanduser(name))  # noqa: PTH111 - unlike Path's, it accepts an unknown user
    if path.suffix.lower() in DATA_SUFFIXES:
        raise ModelError(f"'{name}' is a data file, not a model. Name the model first, and then the data.")
    if name in (models := bundled()) and not path.is_file():
        path, name = models[name], name + SUFFIX
    try:
        content = read_bytes(path, limits.FILE_BYTES)
    except FileNotFoundError:
        raise ModelError(f"There is no model '{name}'. {_other_models(path)}") from None
    except (OSError, ValueError) as error:
        reason = "it is a folder" if os.path.isdir(path) else getattr(error, "strerror", None) or error  # noqa: PTH112
        raise ModelError(f"Cannot read the model '{name}': {reason}.") from None
    return Source(model_text(content, name), name, path.absolute())


def from_text(text: str) -> Source:
    """The paths in it are relative to the current folder."""
    if not isinstance(text, str):
        raise ModelError(f"A model's text must be a str, not {type(text).__name__}. Use load() for a file.")
    text = text.removeprefix("\ufeff")
    if text in bundled() or ("\n" not in text and text.endswith((SUFFIX, ".xml", ".sbml"))):
        raise ModelError(f"'{text}' is the name of a model, not its text. Use load() for it.")
    _check_size(len(text), is_xml(text), "The model's text")
    return Source(text, "<model>")


def is_current(source: Source) -> bool:
    """Whether the files that the model names are still as they were read."""
    try:
        return all(read_bytes(Path(path), len(content)) == content for path, content in source.files.items())
    except OSError:
        return False


def read_bytes(path: Path, limit: int) -> bytes:
    """At most one byte past the limit, which is enough to tell that the file is too large."""
    with path.open("rb") as stream:
        return stream.read(limit + 1)


def model_text(content: bytes, name: str) -> str:
    _check_size(len(content), is_xml(content[:1000].decode("ascii", "ignore").replace("\0", "")), name)
    try:
        declared = None if _is_utf8(content) else DECLARED_ENCODING.match(content)
        return decode_text(content, name, declared[1].decode() if declared else None)
    except (DataError, OptionError) as error:
        raise ModelError(str(error)) from None


def _is_utf8(content: bytes) -> bool:
    return content.decode(errors="ignore").encode() == content


def is_xml(text: str) -> bool:
    return text.lstrip().startswith("<")


def _check_size(size: int, xml: bool, name: str) -> None:
    limit = limits.FILE_BYTES if xml else limits.MODEL_BYTES
    if size > limit:
        raise ModelError(
            f"{name} is past the limit of {limit:,} bytes for a model. "
            "Use strata for repeated statements, and files for long lists of numbers."
        )


def _other_models(missing: Path) -> str:
    models = bundled()
    if missing.stem in models and missing.name == str(missing):
        return f"Did you mean the bundled model '{missing.stem}'? Name it without '{missing.suffix}'."
    neighbours = [str(path) for path in missing.parent.glob(f"*{SUFFIX}")]
    if match := nearest(str(missing), [*neighbours, *models]):
        return f"Did you mean '{match}'?"
    return f"Name a {SUFFIX} file, an SBML file or a bundled model: {listed(models)}."
