"""A finished fit with its tables and curves, and a ranking of several."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from compartmodel.analysis.r0.reporting import reported
from compartmodel.core.diagnostics import Collecting, Diagnostic
from compartmodel.core.errors import OptionError
from compartmodel.inference.batch import Batch, fit_batch
from compartmodel.inference.chunk import Fitted
from compartmodel.inference.diagnostics.status import OK
from compartmodel.inference.intervals.wald import Derived
from compartmodel.inference.options import FitOptions
from compartmodel.inference.prediction.curves import CurveOptions, curves, dates_of, peak_columns
from compartmodel.inference.table import (
    ENDINGS,
    estimate_names,
    fit_table,
    series_label,
    tell_verdicts,
    with_keys,
)
from compartmodel.runs.values import number
from compartmodel.solvers.ode.options import require_positive

if TYPE_CHECKING:
    from compartmodel.loading.blueprint import Blueprint


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    table: pd.DataFrame  # one row for each series
    options: FitOptions
    batch: Batch
    fitted: Fitted
    diagnostics: tuple[Diagnostic, ...] = ()  # the warnings that the fit gave

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(map(str, self.diagnostics))

    @property
    def blueprint(self) -> "Blueprint":
        return self.batch.plan.blueprint

    def estimates(self) -> pd.DataFrame:
        """The estimates and R0 in long form: a row for each series and name, with `se`, `lo` and `hi`."""
        names, keys = estimate_names(self.batch), self.batch.series.keys
        columns = {"name": np.tile(np.array(names, dtype=object), len(keys))}
        for kind, ending in ENDINGS.items():
            numbers = self.table[[name + ending for name in names]].to_numpy().ravel()
            columns["estimate" if kind == "value" else kind] = numbers
        return with_keys(keys.iloc[np.repeat(np.arange(len(keys)), len(names))], columns)

    def curves(
        self, forecast: Any = None, *, bands: bool | None = None, smooth: bool = False
    ) -> pd.DataFrame:
        """The data, the fitted values and the residuals, with a row for each series, observation and time.

        `forecast` goes on for that long after each series' last value. `bands` adds `lo` and `hi`, between
        which 95% of new values should fall; a forecast has them by default. `smooth` adds rows between the
        data's, except for amounts per reporting interval.
        """
        return self.curves_by_series(forecast, bands, smooth).reset_index(drop=True)

    def curves_by_series(
        self, forecast: Any = None, bands: bool | None = None, smooth: bool = False
    ) -> pd.DataFrame:
        """As `curves`, indexed by the series' rows in `table`."""
        horizon = forecast_length(self.blueprint, forecast)
        options = CurveOptions(horizon, horizon > 0 if bands is None else bands, smooth, self.options.seed)
        return curves(self.batch, self.fitted, options)


@dataclass(frozen=True, eq=False, repr=False)
class Ranking:
    table: pd.DataFrame  # one row for each series and model, the best first
    fits: Mapping[str, Fit] = field(default_factory=dict)


def forecast_length(blueprint: "Blueprint", forecast: Any) -> float:
    """In the model's time. A date would pass for the time since the model's start, so it is refused."""
    if isinstance(forecast, datetime.date | np.datetime64) or re.fullmatch(
        r"\d{4}-\d+-\d+", str(forecast).strip()
    ):
        raise OptionError(
            f"A forecast is a length of time, such as 14 or '2 weeks', and {forecast} is a date."
        )
    length = 0.0 if forecast is None else number(blueprint, forecast)
    if length != 0:
        require_positive("The length of the forecast", length)
    return length


def fit_result(batch: Batch, options: FitOptions, derived: Derived, windows: bool, client: Any) -> Fit:
    with Collecting(release=True) as diagnostics:
        fitted = fit_batch(batch, options, derived, client)
        tell_verdicts(batch, fitted)
        r0 = _reported_r0(batch, fitted)
    peaks = peak_columns(batch, curves(batch, fitted, CurveOptions(gaps=True))) if windows else {}
    return Fit(
        fit_table(batch, fitted, r0 | peaks),
        options,
        batch,
        fitted,
        tuple(one for one in diagnostics if one.kind.warns),
    )


def _reported_r0(batch: Batch, fitted: Fitted) -> dict[str, Any]:
    """Says what each R0 rests on, empties it where it would mislead, and gives further columns."""
    blueprint, estimates = batch.plan.blueprint, fitted.numbers["value"]
    values, name = batch.values(slice(0, len(batch.series))), blueprint.outline.derived_name
    values[:, batch.plan.columns] = estimates[:, :-1]
    found = reported(blueprint, values, np.isfinite(fitted.numbers["loglik"]))
    found.tell("series", partial(series_label, batch.series.keys))
    for remark in (remark for remark in found.remarks if not remark.routine):
        for series in np.flatnonzero(remark.runs).tolist():
            fitted.verdicts.add(series, OK, remark.text(series))
    for kind in ENDINGS:
        fitted.numbers[kind][np.isnan(found.r0), -1] = np.nan
    columns: dict[str, Any] = {}
    if found.time is not None:
        columns[name("R0_time")] = found.time
        if (found.time > 0).any() and (
            dates := dates_of(batch, np.arange(len(values)), found.time)
        ) is not None:
            columns[name("R0_date")] = dates.astype("datetime64[D]")
    return columns | ({} if found.periodic is None else {name("R0_periodic"): found.periodic})
