"""Opens SBML with libsbml, which is an optional dependency."""

import itertools
import re
from typing import Any
from xml.parsers import expat

from compartmodel.core.errors import ModelError

try:
    import libsbml
except ImportError:
    raise ModelError("SBML needs python-libsbml. Install it with: pip install 'compartmodel[sbml]'") from None

__all__ = ["Refusal", "libsbml", "read", "unique_name"]

DEEPEST_XML = 500  # libsbml reads by recursion, and would overflow the stack
DECORATIONS = {"layout", "render", "groups", "l3v2extendedmath"}  # packages that change no result
# libsbml's numbers for faults in notes and annotations, which published files often have.
HARMLESS = {*range(10401, 10405), *range(10801, 10805), *range(99401, 99408)}


class Refusal(Exception):
    """Something that cannot be carried over. The text completes a sentence about the element at fault."""


def unique_name(wanted: str, taken: set[str]) -> str:
    """The name, numbered if it is taken. It is taken from then on."""
    candidates = (wanted if n == 1 else f"{wanted}_{n}" for n in itertools.count(1))
    taken.add(name := next(candidate for candidate in candidates if candidate not in taken))
    return name


def read(text: str, name: str) -> Any:
    """An SBMLDocument of level 2 or 3 that holds a model."""
    # The text is decoded already, whatever its declaration says.
    body = re.sub(r"^\s*<\?xml\b.*?\?>", "", text, flags=re.DOTALL)
    _check_xml(body, name)
    document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + body)
    for error in map(document.getError, range(document.getNumErrors())):
        harmless = error.getErrorId() in HARMLESS or error.getPackage() in ("layout", "render")
        if (error.isError() or error.isFatal()) and not harmless:
            detail = error.getMessage().strip().splitlines()[-1].strip()
            raise ModelError(
                f"{name}, line {error.getLine()}: invalid SBML: {error.getShortMessage()}. {detail}"
            )
    if document.getLevel() < 2:
        raise ModelError(f"{name} is SBML level 1. Convert it to level 2 or 3.")
    if document.getModel() is None:
        raise ModelError(f"{name} holds no model.")
    packages = {document.getPlugin(n).getPackageName() for n in range(document.getNumPlugins())}
    for package in sorted(packages - DECORATIONS):
        fix = " Flatten the model first." if package == "comp" else ""
        raise ModelError(f"{name} uses the SBML package '{package}', which is not supported.{fix}")
    return document


def _check_xml(text: str, name: str) -> None:
    parser = expat.ParserCreate()
    depth = 0

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if depth == 0 and tag.rpartition(":")[2] != "sbml":
            raise ModelError(
                f"{name} is not SBML: it begins with <{tag}>. For a web page, save the raw file."
            )
        depth += 1
        if depth > DEEPEST_XML:
            raise ModelError(
                f"{name}, line {parser.CurrentLineNumber}: nested past the limit of {DEEPEST_XML}."
            )

    def leave(tag: str) -> None:
        nonlocal depth
        depth -= 1

    def entity(*_: object) -> None:
        raise ModelError(f"{name} declares XML entities, which SBML does not use. Write them out.")

    parser.StartElementHandler, parser.EndElementHandler, parser.EntityDeclHandler = enter, leave, entity
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise ModelError(f"{name} is not well-formed XML: {error}. It may have been cut short.") from None
