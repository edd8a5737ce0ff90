"""A fit on a page: estimates with their intervals, curves and residuals, for one series or for a batch."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from compartmodel.core.arrays import Ints
from compartmodel.core.wording import counted
from compartmodel.inference.diagnostics.assessment import STATUSES
from compartmodel.inference.fitting.table import estimate_names
from compartmodel.output.embedding import table_address
from compartmodel.output.report import charts
from compartmodel.output.report.blocks import (
    Block,
    Catalogue,
    Cell,
    Chart,
    Download,
    Entry,
    Folded,
    Grid,
    Notice,
    Page,
    Section,
    Text,
    facts,
    frame,
    number_cell,
)
from compartmodel.output.report.model_part import Use
from compartmodel.output.traces import Trace, series_labels, traces_of
from compartmodel.output.wording import cell_text, digits_for, figure, interval
from compartmodel.runs.values import cells_of

if TYPE_CHECKING:
    from compartmodel.inference.results import Fit

# Limits that keep the page of any batch to some megabytes.
MOST_SERIES, MOST_ESTIMATES = 1500, 12_000
MOST_CHARTS, MOST_POINTS = 500, 100_000
MOST_CHARTS_OF_ONE = 48
MOST_BANDS = 40  # series; a band costs more than the fit, so a larger batch gets them only with a forecast
MOST_OPENED = 4
MOST_COLUMNS = 7
MOST_CELLS_DOWNLOADED = 300_000
MEANINGS = {
    "ok": "The search reached an optimum inside the bounds, and the data narrow down every estimate.",
    "at_bound": "An estimate rests on one of its bounds, so the best value may lie beyond it.",
    "not_identified": "The data do not determine some of the estimates.",
    "not_converged": "The search stopped before it reached an optimum.",
    "no_data": "There is nothing to fit.",
    "failed": "No estimates could be found.",
}
METHODS = {
    "wald": "the curvature of the likelihood (Wald), unless a message says otherwise",
    "profile": "the profile likelihood",
    "bootstrap": "a parametric bootstrap",
}
MEASURES = {"loglik": "Log-likelihood", "aic": "AIC", "n": "Values used", "rmse": "RMSE", "mae": "MAE"}
BAND = "New values should fall within the prediction band 95% of the time, if the model is right."


def fit_page(result: "Fit", forecast: Any) -> Page:
    outline, count = result.blueprint.outline, len(result.table)
    sections = _single(result, forecast) if count == 1 else _batch(result, forecast)
    subject = series_labels(result, np.arange(1))[0] if count == 1 else f"{count:,} series"
    subtitle = f"The model {outline.name}, fitted to {subject or 'the data'} by maximum likelihood"
    return Page(outline.title or outline.name, subtitle, sections)


def fit_use(result: "Fit", label: str = "") -> Use:
    batch = result.batch
    outline = result.blueprint.outline
    varying = {cell: "from the data" for name in batch.series.params for cell in cells_of(outline, name)}
    box = batch.plan.box(batch.values(slice(0, min(len(batch.series), MOST_SERIES))))
    for place, name in enumerate(batch.plan.names):
        low, high = box.lower[:, place], box.upper[:, place]
        shared = not box.unbounded[place] and (low == low[0]).all() and (high == high[0]).all()
        varying[name] = f"fitted, within {interval(low[0], high[0], 7)}" if shared else "fitted"
    return Use(result.blueprint, batch.values(slice(0, 1)), varying, label)


def fit_settings(result: "Fit") -> list[tuple[str, str]]:
    options, solver = result.options, result.options.solver
    replicates = f", {options.replicates:,} replicates" if options.intervals == "bootstrap" else ""
    accuracy = f"step {solver.given_step:g}" if solver.given_step else f"relative tolerance {solver.rtol:g}"
    return [
        ("Seed", str(options.seed)),
        ("Starts", f"{options.starts:,} for each series"),
        ("Intervals", options.intervals + replicates),
        ("Integration", f"{solver.method}, {accuracy}"),
    ]


def _single(result: "Fit", forecast: Any) -> list[Section]:
    (row,), (traces,) = records(result.table, 1), traces_of(result, np.arange(1), forecast)
    estimates = [*verdict(row), estimates_grid(result, row), _method(result), _measures(row)]
    curves = [*series_charts(result, traces), Text(BAND, "aside")]
    table = result.curves(forecast, bands=True)
    curves.append(Folded("The data and the fitted values", frame(table, 5)))
    curves += download(table, "curves.csv", "Save the curves as CSV")
    return [Section("Estimates", estimates), Section("Fitted curves", curves)]


def records(table: pd.DataFrame, count: int) -> list[dict[str, Any]]:
    names = list(map(str, table.columns))
    return [dict(zip(names, row, strict=True)) for row in table.head(count).to_numpy(dtype=object)]


def verdict(row: dict[str, Any], subject: str = "") -> list[Block]:
    if row["status"] == "ok" and not row["message"]:
        return []
    title = "Take care" if row["status"] == "ok" else f"Status: {row['status']}"
    return [Notice(f"{subject}. {title}" if subject else title, [row["message"]])]


def _shown_names(result: "Fit") -> list[str]:
    *fitted, r0 = estimate_names(result.batch)
    return [*fitted, r0] if result.table[r0].notna().any() else fitted


def _named(result: "Fit") -> dict[str, Cell]:
    """Each estimate's name over its meaning."""
    described = result.blueprint.outline.descriptions
    meanings = [described.get(name.partition("[")[0], "") for name in result.batch.plan.names]
    pairs = zip(estimate_names(result.batch), [*meanings, "basic reproduction number"], strict=True)
    shown = _shown_names(result)
    return {name: Cell(name, meaning) for name, meaning in pairs if name in shown}


def estimates_grid(result: "Fit", row: dict[str, Any]) -> Grid:
    """With the meanings of the names, unless a batch's summary has given them."""
    named = _named(result) if len(result.table) == 1 else {n: Cell(n) for n in estimate_names(result.batch)}
    rows = []
    for name, heading in named.items():
        low, high = row[f"{name}_lo"], row[f"{name}_hi"]
        digits = digits_for(low, high)
        cells = [heading, Cell(figure(row[name], digits), style="number strong")]
        cells += [Cell(interval(low, high, digits) or "–", style="number"), number_cell(row[f"{name}_se"], 3)]
        rows += [cells] if not np.isnan(row[name]) else []
    head = [Cell(text, style="number") for text in ("Estimate", "95% interval", "Standard error")]
    return Grid([Cell("Name"), *head], rows)


def _method(result: "Fit") -> Text:
    method = METHODS[result.options.intervals]
    return Text(f"The 95% intervals come from {method}. They assume that the model is right.", "aside")


def _measures(row: dict[str, Any]) -> Grid:
    """The columns between the estimates and the status, such as those of a window's peak."""
    names = list(row)
    pairs = []
    for name in names[names.index("loglik") : names.index("status")][:MOST_CHARTS_OF_ONE]:
        kind, _, cell = name.partition("_")
        label = (
            f"{MEASURES[kind]} {cell}".strip()
            if kind in MEASURES
            else name[0].upper() + name[1:].replace("_", " ")
        )
        pairs.append((label, score(row[name]).text if name in ("loglik", "aic") else cell_text(row[name])))
    pairs.append(("Status", row["status"]))
    if len(pairs) > MOST_COLUMNS:
        return facts(pairs)
    return Grid([Cell(label) for label, _ in pairs], [[Cell(text) for _, text in pairs]])


def score(value: float) -> Cell:
    """Log-likelihoods are compared by their differences, so their decimals count and not their digits."""
    known = bool(np.isfinite(value))
    return Cell(f"{value:,.2f}" if known else "–", order=value if known else None, style="number")


def series_charts(result: "Fit", traces: Sequence[Trace]) -> list[Block]:
    unit, drawn = result.blueprint.outline.clock.unit, [trace for trace in traces if len(trace.x)]
    blocks: list[Block] = [Chart(charts.chart([trace], unit)) for trace in drawn[:MOST_CHARTS_OF_ONE]]
    if len(drawn) > MOST_CHARTS_OF_ONE:
        blocks.append(
            Text(f"These are the first {MOST_CHARTS_OF_ONE} of {len(drawn):,} observations.", "aside")
        )
    return blocks


def room(results: Sequence["Fit"]) -> tuple[int, Ints]:
    """How many series the table lists, and which of them get plots."""
    batch = results[0].batch
    size = sum(len(result.batch.plan.names) + 1 for result in results)
    listed = min(len(batch.series), MOST_SERIES, max(1, MOST_ESTIMATES // size))
    cells = len(batch.plan.observed)
    points = np.asarray(batch.series.offsets[1 : listed + 1]) * cells * len(results)
    plotted = min(int((points <= MOST_POINTS).sum()), MOST_CHARTS // min(cells, MOST_CHARTS_OF_ONE))
    return listed, np.arange(max(1, plotted))


def limits(count: int, listed: int, plotted: int) -> list[Block]:
    parts = [f"lists the first {listed:,}"] * (listed < count) + [f"plots the first {plotted:,}"] * (
        plotted < count
    )
    text = (
        f"Of the {count:,} series, this page {' and '.join(parts)}, so as to stay quick to open. "
        "The summary counts them all. For a page on others, choose their rows, as with --where."
    )
    return [Notice("Not every series is shown", [text], "note")] if parts else []


def download(table: pd.DataFrame, name: str, label: str) -> list[Block]:
    return [Download(label, name, table_address(table))] if table.size <= MOST_CELLS_DOWNLOADED else []


def status_cell(row: dict[str, Any]) -> Cell:
    """A series that is ok but has a message sorts just after those that have none."""
    doubted = row["status"] == "ok" and bool(row["message"])
    order = STATUSES.index(row["status"]) + 0.5 * doubted
    return Cell(row["status"], "see its note" * doubted, order, f"status {row['status']}")


def key_heading(result: "Fit") -> Cell:
    return Cell(", ".join(map(str, result.batch.series.keys.columns)), order="")


def _batch(result: "Fit", forecast: Any) -> list[Section]:
    table, names = result.table, _shown_names(result)
    listed, plotted = room([result])
    bands = forecast is not None or len(plotted) <= MOST_BANDS
    traces = traces_of(result, plotted, forecast, bands)
    # R0 comes first, where a narrow screen still shows it.
    columns = (names[-1:] + names[:-1] if len(names) > len(result.batch.plan.names) else names)[:MOST_COLUMNS]
    entries = []
    for place, (label, row) in enumerate(
        zip(series_labels(result, np.arange(listed)), records(table, listed), strict=True)
    ):
        own = [trace for trace in traces[place] if len(trace.x)] if place < len(traces) else []
        cells = [Cell(charts.thumbnail(own[:1]) if own else "", style="plot"), status_cell(row)]
        cells += [_estimate_cell(row, name) for name in columns]
        details = [*verdict(row), *series_charts(result, own)]
        if np.isfinite(row["loglik"]):
            details += [estimates_grid(result, row), _measures(row)]
        entries.append(Entry(label, row["status"], f"{label} {row['status']}", cells, details))
    head = [key_heading(result), Cell("Data and fit"), Cell("Status", order="")]
    head += [Cell(name, order="", style="number") for name in columns]
    statuses = [status for status in STATUSES if any(entry.status == status for entry in entries)]
    series = [
        Text(f"Each estimate stands above its 95% interval. {BAND * bands}", "aside"),
        *limits(len(table), listed, len(plotted)),
        Catalogue(head, entries, statuses, len(entries) <= MOST_OPENED),
        *download(table, "estimates.csv", "Save all the estimates as CSV"),
    ]
    summary = [status_grid(table["status"], "Series"), *_spread(result), _method(result)]
    return [Section("Summary", summary), Section("Series", series)]


def _estimate_cell(row: dict[str, Any], name: str) -> Cell:
    low, high = row[f"{name}_lo"], row[f"{name}_hi"]
    digits = digits_for(low, high, 3)
    return Cell(
        figure(row[name], digits), interval(low, high, digits), number_cell(row[name]).order, "number"
    )


def status_grid(statuses: "pd.Series[Any]", noun: str) -> Grid:
    counts = statuses.value_counts()
    rows = [
        [Cell(status, style=f"status {status}"), Cell(f"{counts[status]:,}", style="number"), Cell(meaning)]
        for status, meaning in MEANINGS.items()
        if status in counts
    ]
    return Grid([Cell("Status"), Cell(noun, style="number"), Cell("Meaning")], rows)


def _spread(result: "Fit") -> list[Block]:
    """Among the series whose estimates the data determine."""
    sound = result.table[result.table["status"].isin(["ok", "at_bound"])]
    if len(sound) <= MOST_OPENED:
        return []
    rows = []
    for name, heading in _named(result).items():
        least, low, median, high, most = sound[name].quantile([0, 0.25, 0.5, 0.75, 1]).tolist()
        digits = digits_for(low, high, 3)
        ranges = (Cell(interval(*ends, digits), style="number") for ends in ((low, high), (least, most)))
        rows.append([heading, Cell(figure(median, digits), style="number strong"), *ranges])
    head = [Cell("Name"), *(Cell(text, style="number") for text in ("Median", "Middle half", "Range"))]
    about = f"The estimates of the {counted(len(sound), 'series', 'series')} that are ok or at a bound:"
    return [Text(about), Grid(head, rows)]
