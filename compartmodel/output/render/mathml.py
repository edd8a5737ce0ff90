"""Our LaTeX as MathML, which browsers set without a script or a font from the network."""

import html
import itertools
import unicodedata
from xml.etree.ElementTree import Element

from latex2mathml.converter import convert_to_element
from markupsafe import Markup, escape

LONGEST_TYPESET = 4000  # characters of LaTeX; a longer formula reads no better for it
WIDEST_PIECE = 75  # letters; a wider fraction or matrix would run off a sheet of paper
BREAKS = frozenset("+−=∼→")
KEPT = ("mathvariant", "stretchy", "fence", "form", "width", "columnalign")


def typeset(latex: str, text: str) -> Markup:
    """In pieces between which a line may break. `text` stands in for what is too long or wide."""
    if len(latex) > LONGEST_TYPESET:
        return as_code(text)
    pieces: list[list[Element]] = [[]]
    for element in convert_to_element(latex)[0]:
        if _text(element) in ("~", "∼"):
            element.tag, element.text = "mo", "∼"
        sign = _text(element)
        breaks = (element.tag == "mo" and sign in BREAKS) or (
            element.tag == "mtext" and sign in ("if", "else")
        )
        if breaks and any(other.tag != "mo" for other in pieces[-1]):
            pieces.append([])
        pieces[-1].append(element)
    if any(sum(map(_width, piece)) > WIDEST_PIECE for piece in pieces):
        return as_code(text)
    # An empty name before a sign keeps the sign's spacing as it is between two terms.
    bodies = (
        "<mi></mi>" * (place > 0 or latex.startswith(("=", r"\sim", ":", r"\leftarrow"))) + _row(piece)
        for place, piece in enumerate(pieces)
    )
    return Markup("<wbr>".join(f'<math displaystyle="true">{body}</math>' for body in bodies))


def as_code(text: str) -> Markup:
    return Markup("<code>{}</code>").format(text)


def _width(element: Element) -> float:
    """Roughly, in letters."""
    widths = [_width(child) for child in element]
    if element.tag in ("mfrac", "mtable"):
        return max(widths, default=0)
    if element.tag in ("msub", "msup", "msubsup"):
        return widths[0] + 0.7 * max(widths[1:])
    return len(_text(element)) + sum(widths) + (element.tag in ("mo", "mtd"))


def _text(element: Element) -> str:
    """The converter leaves character references in its tree."""
    return html.unescape(element.text or "")


def _row(elements: list[Element]) -> str:
    for before, element in itertools.pairwise(elements):
        if before.tag == "mo" and before.get("form") != "postfix" and _text(element) == "−":
            element.set("form", "prefix")  # a sign, and not a subtraction
    return "".join(map(_written, elements))


def _written(element: Element) -> str:
    """The converter's own writer escapes nothing, so its tree is written here."""
    children, text = list(element), _text(element)
    if len(children) > 1 and all(c.tag == "mi" and c.get("mathvariant") == "normal" for c in children):
        return f"<mi>{escape(''.join(map(_text, children)))}</mi>"  # a word, and not a product of letters
    if element.tag == "msup" and _text(children[1]) == "′":
        return f"<mrow>{_written(children[0])}<mi>′</mi></mrow>"  # the sign is raised already
    attributes = {name: value for name, value in element.attrib.items() if name in KEPT}
    if element.tag == "mi" and len(text) == 1 and unicodedata.name(text, "").startswith("GREEK CAPITAL"):
        attributes["mathvariant"] = "normal"
    tag = "mi" if element.tag == "mo" and text.isalpha() else element.tag
    written = "".join(f' {name}="{escape(value)}"' for name, value in attributes.items())
    return f"<{tag}{written}>{escape(text)}{_row(children)}</{tag}>"
