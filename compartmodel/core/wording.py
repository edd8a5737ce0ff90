"""Phrases that messages share: suggestions, lists, counts and printable text."""

import difflib
from collections.abc import Iterable

MOST_NAMES_LISTED = 12


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` most likely misspells."""
    names = list(known)
    same_letters = [other for other in names if other.casefold() == name.casefold()]
    return next(iter(same_letters or difflib.get_close_matches(name, names, n=1)), None)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = list(known)
    if (match := nearest(name, names)) is not None:
        return f"Did you mean '{match}'?"
    return f"Choose from {listed(names)}." if names else "There are none to choose from."


def listed(names: Iterable[str]) -> str:
    """Names separated by commas, cut short when there are many."""
    items = list(names)
    hidden = len(items) - MOST_NAMES_LISTED
    return ", ".join(items[:MOST_NAMES_LISTED]) + (f" and {hidden} more" if hidden > 0 else "")


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """'1 row' or '2 rows'."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def printable(text: str, mark: str = " ") -> str:
    """A user's text without control characters, which could steer a terminal or break out of a comment.

    White space becomes a space and any other becomes `mark`, so columns and carets still line up.
    """
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else " " if c.isspace() else mark for c in text)
