"""Pictures and tables inside a page, as data addresses."""

import base64
from typing import TYPE_CHECKING

import pandas as pd

from compartmodel.output.text.tables import csv_pieces

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MEDIA = {"svg": "image/svg+xml", "png": "image/png", "csv": "text/csv;charset=utf-8"}
PIXELS_PER_INCH = 96  # in CSS
LARGEST_SVG = 1_000_000  # bytes; a picture of more lines than that opens faster as a PNG


def picture_address(ax: "Axes", kind: str) -> tuple[str, int]:
    """With the picture's width in CSS pixels."""
    from compartmodel.output.plots.style import finished

    content = finished(ax, kind)
    if kind == "svg" and len(content) > LARGEST_SVG:
        kind, content = "png", finished(ax, "png")
    return _address(content, kind), round(ax.figure.figure.get_figwidth() * PIXELS_PER_INCH)


def table_address(table: pd.DataFrame) -> str:
    return _address("".join(csv_pieces(table)).encode(errors="replace"), "csv")


def _address(content: bytes, kind: str) -> str:
    return f"data:{MEDIA[kind]};base64,{base64.b64encode(content).decode()}"
