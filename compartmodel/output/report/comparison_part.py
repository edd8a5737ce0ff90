"""A comparison on a page: the ranking, the models' curves over the data, and each model's estimates."""

from collections.abc import Sequence

import numpy as np

from compartmodel.inference.results import Ranking
from compartmodel.output.document import CatalogueRow, Page, Section, TableCell, Tabular
from compartmodel.output.report import batches, estimates
from compartmodel.output.report.blocks import aside, download, numeric
from compartmodel.output.report.estimates import ResultRow, first_rows
from compartmodel.output.series import first_fit, series_labels, subject_of
from compartmodel.output.traces import compared_traces, traces_of
from compartmodel.output.wording import MISSING

CLOSE = 2.0  # in AIC; the usual rule of thumb for models that fit about equally well
READING = aside(
    "The lower a model's AIC, the better it fits for the number of values that it estimates. A model within "
    f"about {CLOSE:g} of the lowest fits as well as that one. Its Akaike weight is its share of the support "
    "among these models, which says nothing of whether any of them is good. The curves show that."
)


def comparison_page(comparison: Ranking) -> Page:
    first = first_fit(comparison)
    subject = subject_of(first) or "the same data"
    subtitle = f"{len(comparison.fits)} models fitted to {subject}, and ranked by AIC"
    sections = _single(comparison) if len(first.table) == 1 else _batch(comparison)
    return Page(f"Models compared: {', '.join(comparison.fits)}", [subtitle], sections)


def _single(comparison: Ranking) -> list[Section]:
    ranked, models = first_rows(comparison.table, len(comparison.fits)), []
    for model in (row["model"] for row in ranked):
        fit = comparison.fits[model]
        (own,), (traces,) = first_rows(fit.table, 1), traces_of(fit, np.arange(1))
        blocks = [*estimates.status_notice(own), estimates.estimates_table(fit, own)]
        models.append(Section(model, blocks + estimates.series_charts(fit, [[trace] for trace in traces])))
    (groups,) = compared_traces(comparison, np.arange(1))
    curves = estimates.series_charts(first_fit(comparison), groups, list(comparison.fits))
    return [Section("Ranking", [_ranking(ranked), READING, *curves]), Section("Estimates", models)]


def _ranking(ranked: Sequence[ResultRow]) -> Tabular:
    names = ("AIC", "Above the lowest", "Weight", "Log-likelihood", "Values fitted")
    rows = [
        [
            TableCell(row["model"], style="strong" if row["delta_aic"] == 0 else ""),
            _likelihood_cell(row["aic"]),
            _likelihood_cell(row["delta_aic"]),
            _weight_cell(row["weight"]),
            _likelihood_cell(row["loglik"]),
            numeric(str(row["k"]) if np.isfinite(row["aic"]) else MISSING),
            batches.status_cell(row),
        ]
        for row in ranked
    ]
    return Tabular(["Model", *map(numeric, names), "Status"], rows)


def _likelihood_cell(value: float) -> TableCell:
    return numeric(estimates.likelihood_text(value), value if np.isfinite(value) else None)


def _weight_cell(weight: float) -> TableCell:
    if weight < 0.001 or weight > 0.999:
        return numeric("< 0.1%" if weight < 0.001 else "> 99.9%", weight)
    return numeric(MISSING if np.isnan(weight) else f"{weight:.1%}", weight)


def _batch(comparison: Ranking) -> list[Section]:
    fits, table = comparison.fits, comparison.table
    first, size = first_fit(comparison), len(fits)
    listed, plotted = batches.room(list(fits.values()))
    traces, all_ranked = compared_traces(comparison, plotted), first_rows(table, listed * size)
    own_rows = {model: first_rows(fit.table, listed) for model, fit in fits.items()}
    rows = []
    for place, label in enumerate(series_labels(first, np.arange(listed))):
        ranked = all_ranked[place * size : (place + 1) * size]
        groups = traces[place] if place < len(traces) else []
        best, by_model = ranked[0], {row["model"]: row for row in ranked}
        winner = best["model"] if np.isfinite(best["aic"]) else MISSING
        cells = [batches.thumbnail_cell(groups), TableCell(winner, order=winner), batches.status_cell(best)]
        cells += [_weight_cell(best["weight"]), *(_likelihood_cell(by_model[m]["delta_aic"]) for m in fits)]
        details = [*estimates.series_charts(first, groups, list(fits)), _ranking(ranked)]
        for model in by_model:
            own = own_rows[model][place]
            found = [estimates.estimates_table(fits[model], own)] if np.isfinite(own["loglik"]) else []
            details.append(Section(model, [*estimates.status_notice(own), *found]))
        rows.append(CatalogueRow(label, best["status"], f"{label} {winner} {best['status']}", cells, details))
    head = [TableCell("Data and fits"), TableCell("Lowest AIC", order=""), TableCell("Its status", order="")]
    head += [numeric("Its weight", ""), *(numeric(model, "", "AIC above the lowest") for model in fits)]
    series = batches.catalogue(first, head, rows, len(plotted))
    series += download(table, "ranking.csv", "Save the whole ranking as CSV")
    summary = _tally(comparison), READING, batches.status_table(table["status"], "Fits")
    return [Section("Summary", summary), Section("Series", series)]


def _tally(comparison: Ranking) -> Tabular:
    names = ("Series where its AIC is lowest", f"Series where it is within {CLOSE:g}", "Series without a fit")
    rows = []
    for model in comparison.fits:
        behind = comparison.table.loc[comparison.table["model"] == model, "delta_aic"]
        counts = ((behind == 0).sum(), (behind <= CLOSE).sum(), behind.isna().sum())
        rows.append([TableCell(model), *(numeric(f"{count:,}") for count in counts)])
    return Tabular(["Model", *map(numeric, names)], rows)
