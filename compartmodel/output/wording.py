"""Numbers and titles as people read them."""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from compartmodel.loading.outline import Outline

MISSING = "–"
MOST_DIGITS = 10
PLAIN_DIGITS = 7


def number_text(value: float, digits: int = 4) -> str:
    """To so many digits, but populations in full and with separators."""
    if math.isnan(value):
        return MISSING
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e12 else f"{value + 0.0:,.{digits}g}"


def plain_number(value: float) -> str:
    """For a terminal: without separators, so that it can be pasted, and populations in full."""
    return f"{value:.0f}" if 10**PLAIN_DIGITS <= abs(value) < 1e12 else f"{value + 0.0:.{PLAIN_DIGITS}g}"


def digits_for(low: float, high: float, fewest: int = 4) -> int:
    """Enough to tell the ends of a narrow interval apart."""
    if not (math.isfinite(low) and math.isfinite(high) and high > low):
        return fewest
    return min(MOST_DIGITS, max(fewest, 2 + math.ceil(math.log10(max(-low, high) / (high - low)))))


def interval_text(low: float, high: float, digits: int = 4) -> str:
    if math.isnan(low) and math.isnan(high):
        return ""
    return f"{number_text(low, digits)} to {number_text(high, digits)}"


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, this leaves the other letters as they are."""
    return text[:1].upper() + text[1:]


def title_or_name(outline: "Outline") -> str:
    return outline.title or outline.name


def name_and_title(outline: "Outline") -> str:
    return f"{outline.name}: {outline.title}" if outline.title else outline.name
