"""Results as a notebook shows them: a table and a picture."""

import html
from collections.abc import Callable
from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.axes import Axes

from compartmodel.core.errors import CompartmodelError
from compartmodel.output.plots.saving import picture_address
from compartmodel.output.wording import MISSING, number_text

if TYPE_CHECKING:
    from compartmodel.inference.results import Fit, Ranking

MOST_ROWS = 12
MOST_PANELS = 6


def picture_tag(draw: Callable[[], Axes], about: str) -> str:
    """An HTML image, or nothing where there is nothing to draw."""
    try:
        address, width = picture_address(draw(), "png")
    except CompartmodelError:
        return ""
    return f'<img src="{address}" alt="{html.escape(about)}" width="{width}">'


def fit_html(result: "Fit", plot: Callable[..., Axes]) -> str:
    table = result.table
    if len(table) == 1:
        shown = _table(result.estimates()) + _table(table.loc[:, "loglik":"status"])
        shown += _paragraph(table["message"].iloc[0])
    else:
        tally = ", ".join(f"{count:,} {status}" for status, count in table["status"].value_counts().items())
        shown = _paragraph(f"{len(table):,} series: {tally}.") + _table(table)
    return _whole(shown, result, plot)


def comparison_html(comparison: "Ranking", plot: Callable[..., Axes]) -> str:
    return _whole(_table(comparison.table), next(iter(comparison.fits.values())), plot)


def _whole(shown: str, fit: "Fit", plot: Callable[..., Axes]) -> str:
    count, room = len(fit.table), max(1, MOST_PANELS // len(fit.batch.plan.observed))
    shown += picture_tag(
        lambda: plot([place < room for place in range(count)]), "The data and the fitted curves"
    )
    if room < count:
        shown += _paragraph(
            f"The first {room} series are drawn. plot() takes any others, and report() shows each."
        )
    # Notebooks would otherwise set what lies between two dollar signs in a label as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{shown}</div>'


def _paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>" if text else ""


def _table(table: pd.DataFrame) -> str:
    """Messages are long, so they are cut here. The table itself has them whole."""
    if "message" in table:
        messages = table["message"].map(lambda text: text if len(text) <= 60 else text[:59] + "…")
        table = table.assign(message=messages)
    return table.to_html(
        index=False,
        max_rows=MOST_ROWS if "status" in table else None,
        na_rep=MISSING,
        border=0,
        float_format=lambda x: number_text(x, 6),
    )
