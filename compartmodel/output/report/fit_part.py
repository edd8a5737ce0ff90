"""A fit on a page: estimates with confidence intervals, curves and residuals, for one series or a batch."""

from typing import Any

import numpy as np

from compartmodel.core.wording import counted
from compartmodel.inference.results import Fit
from compartmodel.output.document import Block, CatalogueRow, Page, Paragraph, Section, TableCell, Tabular
from compartmodel.output.report import batches, estimates
from compartmodel.output.report.batches import MOST_SERIES
from compartmodel.output.report.blocks import aside, download, numeric, tabulated
from compartmodel.output.report.estimates import ResultRow, first_rows
from compartmodel.output.report.model_part import ModelUse
from compartmodel.output.series import series_labels, shown_estimates, subject_of
from compartmodel.output.traces import traces_of
from compartmodel.output.wording import digits_for, interval_text, number_text, title_or_name
from compartmodel.runs.values import cells_of

# Series. A prediction interval costs more than the fit, so a larger batch gets them only with a forecast.
MOST_PREDICTED = 40
METHODS = {
    "wald": "the curvature of the likelihood (Wald), unless a message says otherwise",
    "profile": "the profile likelihood",
    "bootstrap": "a parametric bootstrap",
}
PREDICTION = "New values should fall within the prediction interval 95% of the time, if the model is right."


def fit_page(result: Fit, forecast: Any) -> Page:
    outline, subject = result.blueprint.outline, subject_of(result) or "the data"
    sections = _single(result, forecast) if len(result.table) == 1 else _batch(result, forecast)
    subtitle = f"The model {outline.name}, fitted to {subject} by maximum likelihood"
    return Page(title_or_name(outline), [subtitle], sections)


def fit_use(result: Fit, label: str = "") -> ModelUse:
    batch = result.batch
    outline = result.blueprint.outline
    varying = {cell: "from the data" for name in batch.series.params for cell in cells_of(outline, name)}
    box = batch.plan.box(batch.values(slice(0, min(len(batch.series), MOST_SERIES))))
    for place, name in enumerate(batch.plan.names):
        low, high = box.lower[:, place], box.upper[:, place]
        shared = not box.unbounded[place] and (low == low[0]).all() and (high == high[0]).all()
        varying[name] = f"fitted, within {interval_text(low[0], high[0], 7)}" if shared else "fitted"
    return ModelUse(result.blueprint, batch.values(slice(0, 1)), varying, label)


def fit_settings(result: Fit) -> list[tuple[str, str]]:
    options, solver = result.options, result.options.solver
    replicates = f", {options.replicates:,} replicates" if options.intervals == "bootstrap" else ""
    accuracy = f"step {solver.given_step:g}" if solver.given_step else f"relative tolerance {solver.rtol:g}"
    return [
        ("Seed", str(options.seed)),
        ("Starts", f"{options.starts:,} for each series"),
        ("Confidence intervals", options.intervals + replicates),
        ("Integration", f"{solver.method}, {accuracy}"),
    ]


def _single(result: Fit, forecast: Any) -> list[Section]:
    (row,), (traces,) = first_rows(result.table, 1), traces_of(result, np.arange(1), forecast)
    found = estimates.status_notice(row)
    found += [estimates.estimates_table(result, row), _interval_method(result), estimates.measures(row)]
    table = result.curves(forecast, bands=True)
    curves = estimates.series_charts(result, [[trace] for trace in traces])
    curves += [aside(PREDICTION), Section("The data and the fitted values", tabulated(table, 5), folded=True)]
    curves += download(table, "curves.csv", "Save the curves as CSV")
    return [Section("Estimates", found), Section("Fitted curves", curves)]


def _interval_method(result: Fit) -> Paragraph:
    method = METHODS[result.options.intervals]
    return aside(f"The 95% confidence intervals come from {method}. They assume that the model is right.")


def _batch(result: Fit, forecast: Any) -> list[Section]:
    table, columns = result.table, shown_estimates(result)[: estimates.MOST_COLUMNS]
    listed, plotted = batches.room([result])
    predicted = forecast is not None or len(plotted) <= MOST_PREDICTED
    traces, labels = traces_of(result, plotted, forecast, predicted), series_labels(result, np.arange(listed))
    rows = []
    for place, (label, row) in enumerate(zip(labels, first_rows(table, listed), strict=True)):
        groups = [[trace] for trace in traces[place]] if place < len(traces) else []
        cells = [batches.thumbnail_cell(groups), batches.status_cell(row)]
        cells += [_estimate_cell(row, name) for name in columns]
        details = [*estimates.status_notice(row), *estimates.series_charts(result, groups)]
        if np.isfinite(row["loglik"]):
            details += [estimates.estimates_table(result, row), estimates.measures(row)]
        rows.append(CatalogueRow(label, row["status"], f"{label} {row['status']}", cells, details))
    head = [TableCell("Data and fit"), TableCell("Status", order="")]
    head += [numeric(name, order="") for name in columns]
    series = [
        aside(f"Each estimate stands above its 95% confidence interval. {PREDICTION * predicted}"),
        *batches.catalogue(result, head, rows, len(plotted)),
        *download(table, "estimates.csv", "Save all the estimates as CSV"),
    ]
    summary = [batches.status_table(table["status"], "Series"), *_quartiles(result), _interval_method(result)]
    return [Section("Summary", summary), Section("Series", series)]


def _estimate_cell(row: ResultRow, name: str) -> TableCell:
    low, high = row[f"{name}_lo"], row[f"{name}_hi"]
    digits = digits_for(low, high, 3)
    return numeric(number_text(row[name], digits), row[name], interval_text(low, high, digits))


def _quartiles(result: Fit) -> list[Block]:
    """Of each estimate, among the series whose data determine it."""
    sound, shown = result.table[result.table["status"].isin(["ok", "at_bound"])], shown_estimates(result)
    if len(sound) <= batches.MOST_OPENED:
        return []
    rows = []
    for name, described in estimates.described_names(result).items():
        if name in shown:
            least, low, median, high, most = sound[name].quantile([0, 0.25, 0.5, 0.75, 1]).tolist()
            digits = digits_for(low, high, 3)
            ranges = (numeric(interval_text(*ends, digits)) for ends in ((low, high), (least, most)))
            rows.append([described, TableCell(number_text(median, digits), style="number strong"), *ranges])
    about = f"The estimates of the {counted(len(sound), 'series', 'series')} that are ok or at a bound:"
    head = map(numeric, ("Median", "Interquartile range", "Range"))
    return [Paragraph(about), Tabular(["Name", *head], rows)]
