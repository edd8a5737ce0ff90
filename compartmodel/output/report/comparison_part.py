"""A comparison on a page: the ranking, the models' curves over the data, and each model's estimates."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from compartmodel.inference.diagnostics.assessment import STATUSES
from compartmodel.output.report import charts, fit_part
from compartmodel.output.report.blocks import (
    Block,
    Catalogue,
    Cell,
    Chart,
    Entry,
    Grid,
    Heading,
    Page,
    Section,
    Text,
)
from compartmodel.output.traces import Trace, compared_traces, series_labels, traces_of

if TYPE_CHECKING:
    from compartmodel.inference.results import Ranking

CLOSE = 2.0  # in AIC; the usual rule of thumb for models that fit about equally well
READING = (
    "The lower a model's AIC, the better it fits for the number of values that it estimates. A model within "
    f"about {CLOSE:g} of the lowest fits as well as that one. Its weight is its share of the support "
    "among these models, which says nothing of whether any of them is good. The curves show that."
)

Row = dict[str, Any]


def comparison_page(comparison: "Ranking") -> Page:
    first = next(iter(comparison.fits.values()))
    count = len(first.table)
    subject = series_labels(first, np.arange(1))[0] if count == 1 else f"{count:,} series"
    subtitle = f"{len(comparison.fits)} models fitted to {subject or 'the same data'}, and ranked by AIC"
    sections = _single(comparison) if count == 1 else _batch(comparison)
    return Page(f"Models compared: {', '.join(comparison.fits)}", subtitle, sections)


def _single(comparison: "Ranking") -> list[Section]:
    rows = fit_part.records(comparison.table, len(comparison.fits))
    ranking: list[Block] = [_ranking(rows), Text(READING, "aside")]
    estimates: list[Block] = []
    for row in rows:
        fit = comparison.fits[row["model"]]
        (own,) = fit_part.records(fit.table, 1)
        estimates += [Heading(row["model"]), *fit_part.verdict(own), fit_part.estimates_grid(fit, own)]
        estimates += fit_part.series_charts(fit, traces_of(fit, np.arange(1))[0])
    curves = _charts(comparison, compared_traces(comparison, np.arange(1))[0])
    return [Section("Ranking", [*ranking, *curves]), Section("Estimates", estimates)]


def _ranking(rows: Sequence[Row]) -> Grid:
    names = ("AIC", "Above the lowest", "Weight", "Log-likelihood", "Values fitted")
    head = [Cell("Model"), *(Cell(name, style="number") for name in names), Cell("Status")]
    body = [
        [
            Cell(row["model"], style="strong" if row["delta_aic"] == 0 else ""),
            fit_part.score(row["aic"]),
            fit_part.score(row["delta_aic"]),
            _share(row["weight"]),
            fit_part.score(row["loglik"]),
            Cell(str(row["k"]) if np.isfinite(row["aic"]) else "–", style="number"),
            fit_part.status_cell(row),
        ]
        for row in rows
    ]
    return Grid(head, body)


def _share(weight: float) -> Cell:
    if weight < 0.001 or weight > 0.999:
        return Cell("< 0.1%" if weight < 0.001 else "> 99.9%", order=weight, style="number")
    return (
        Cell("–", style="number") if np.isnan(weight) else Cell(f"{weight:.1%}", order=weight, style="number")
    )


def _charts(comparison: "Ranking", groups: Sequence[Sequence[Trace]]) -> list[Block]:
    unit = next(iter(comparison.fits.values())).blueprint.outline.clock.unit
    drawn = [group for group in groups if len(group[0].x)][: fit_part.MOST_CHARTS_OF_ONE]
    return [Chart(charts.chart(group, unit, list(comparison.fits))) for group in drawn]


def _batch(comparison: "Ranking") -> list[Section]:
    fits, table = comparison.fits, comparison.table
    first, size = next(iter(fits.values())), len(fits)
    listed, plotted = fit_part.room(list(fits.values()))
    traces, ranked = compared_traces(comparison, plotted), fit_part.records(table, listed * size)
    estimates = {model: fit_part.records(fit.table, listed) for model, fit in fits.items()}
    entries = []
    for place, label in enumerate(series_labels(first, np.arange(listed))):
        rows = ranked[place * size : (place + 1) * size]
        groups = [group for group in traces[place] if len(group[0].x)] if place < len(traces) else []
        best, by_model = rows[0], {row["model"]: row for row in rows}
        winner = best["model"] if np.isfinite(best["aic"]) else "–"
        cells = [
            Cell(charts.thumbnail(groups[0]) if groups else "", style="plot"),
            Cell(winner, order=winner),
        ]
        cells += [fit_part.status_cell(best), _share(best["weight"])]
        cells += [fit_part.score(by_model[model]["delta_aic"]) for model in fits]
        details = [*_charts(comparison, groups), _ranking(rows)]
        for row in rows:
            own = estimates[row["model"]][place]
            details += [Heading(row["model"]), *fit_part.verdict(own)]
            if np.isfinite(own["loglik"]):
                details.append(fit_part.estimates_grid(fits[row["model"]], own))
        entries.append(Entry(label, best["status"], f"{label} {winner} {best['status']}", cells, details))
    head = [fit_part.key_heading(first), Cell("Data and fits"), Cell("Lowest AIC", order="")]
    head += [Cell("Its status", order=""), Cell("Its weight", order="", style="number")]
    head += [Cell(model, "AIC above the lowest", "", "number") for model in fits]
    statuses = [status for status in STATUSES if any(entry.status == status for entry in entries)]
    series = [
        *fit_part.limits(len(first.table), listed, len(plotted)),
        Catalogue(head, entries, statuses, len(entries) <= fit_part.MOST_OPENED),
        *fit_part.download(table, "ranking.csv", "Save the whole ranking as CSV"),
    ]
    summary: list[Block] = [
        _tally(comparison),
        Text(READING, "aside"),
        fit_part.status_grid(table["status"], "Fits"),
    ]
    return [Section("Summary", summary), Section("Series", series)]


def _tally(comparison: "Ranking") -> Grid:
    names = ("Series where its AIC is lowest", f"Series where it is within {CLOSE:g}", "Series without a fit")
    rows = []
    for model in comparison.fits:
        behind = comparison.table.loc[comparison.table["model"] == model, "delta_aic"]
        counts = ((behind == 0).sum(), (behind <= CLOSE).sum(), behind.isna().sum())
        rows.append([Cell(model), *(Cell(f"{count:,}", style="number") for count in counts)])
    return Grid([Cell("Model"), *(Cell(name, style="number") for name in names)], rows)
