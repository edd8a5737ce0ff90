"""Puts the page of a result together, and writes it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from compartmodel.analysis.result import Findings
from compartmodel.core.diagnostics import Collecting, Diagnostic, Kind
from compartmodel.core.errors import OptionError
from compartmodel.core.files import check_writable, write_atomically
from compartmodel.inference.results import Fit, Ranking
from compartmodel.loading.blueprint import Blueprint
from compartmodel.output.record import Record
from compartmodel.output.report.analysis_part import analysis_page
from compartmodel.output.report.blocks import Block, Notice, Page, Section
from compartmodel.output.report.comparison_part import comparison_page
from compartmodel.output.report.fit_part import fit_page, fit_settings, fit_use
from compartmodel.output.report.model_part import Use, model_blocks
from compartmodel.output.report.provenance import provenance
from compartmodel.output.report.runs_part import runs_page, runs_uses

SUFFIXES = (".html", ".htm")
MOST_REMARKS = 30


def check_path(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in SUFFIXES:
        raise OptionError(f"A report is written to an .html file, not to {path}.")
    check_writable(path)


def write_result(
    result: Fit | Ranking | Findings,
    path: str | os.PathLike[str],
    record: Record | None = None,
    forecast: Any = None,
) -> None:
    check_path(path)
    record = record or Record()
    if isinstance(result, Findings):
        # An analysis lists its own notes.
        kept = [one for one in record.diagnostics if one.text not in result.notes]
        record = replace(
            record, diagnostics=[*kept, *(Diagnostic(Kind.WARNING, text) for text in result.warnings)]
        )
        _write(analysis_page(result), [Use(result.blueprint, result.values)], [], path, record, with_r0=False)
        return
    fits = result.fits if isinstance(result, Ranking) else {"": result}
    first = next(iter(fits.values()))
    with Collecting(release=True) as drawing:
        page = comparison_page(result) if isinstance(result, Ranking) else fit_page(result, forecast)
    own = [one.about(label) for label, fit in fits.items() for one in fit.diagnostics]
    diagnostics = [*record.diagnostics, *drawing, *own]
    if result is first:  # the status of a lone series stands beside its estimates
        diagnostics = [one for one in diagnostics if one.kind != Kind.FIT_STATUS]
    uses = [fit_use(fit, label) for label, fit in fits.items()]
    settings = [*fit_settings(first), ("Forecast", "" if forecast is None else str(forecast))]
    _write(page, uses, settings, path, replace(record, diagnostics=diagnostics))


def write_runs(
    table: pd.DataFrame,
    blueprints: Sequence[Blueprint],
    options: Mapping[str, Any],
    path: str | os.PathLike[str],
    record: Record,
) -> None:
    """`options` are those that `simulate` was given, and `log`."""
    with Collecting(release=True) as drawing:
        page = runs_page(table, blueprints, options.get("log", False))
    record = replace(record, diagnostics=[*record.diagnostics, *drawing])
    plain = ("until", "every", "scenario", "sweep", "columns", "method", "step", "rtol")
    settings = [(name.capitalize(), str(options[name])) for name in plain if options.get(name) is not None]
    _write(page, runs_uses(blueprints, options), [] if record.command else settings, path, record)


def _write(
    page: Page,
    uses: Sequence[Use],
    settings: Sequence[tuple[str, str]],
    path: str | os.PathLike[str],
    record: Record,
    with_r0: bool = True,
) -> None:
    blueprints = [use.blueprint for use in uses]
    notes = [str(one) for one in record.diagnostics if one.kind == Kind.NOTE]
    warnings = [str(one) for one in record.diagnostics if one.kind.warns]
    warnings += [text for blueprint in blueprints for text in blueprint.outline.warnings]
    models = [Section(f"The model {use.label}".strip(), model_blocks(use, with_r0)) for use in uses]
    last = provenance(record, blueprints, settings, _remarks("Notes given on the way", notes, "note"))
    sections = [section for section in (*page.sections, *models, last) if section.blocks]
    text = _template().render(page=replace(page, sections=sections), warnings=_remarks("Warnings", warnings))
    write_atomically(path, text)


def _remarks(title: str, texts: Sequence[str], style: str = "warning") -> list[Block]:
    items = list(dict.fromkeys(filter(None, texts)))
    if len(items) > MOST_REMARKS:
        items[MOST_REMARKS:] = [f"And {len(items) - MOST_REMARKS:,} more."]
    return [Notice(title, items, style)] if items else []


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template("page.html")
