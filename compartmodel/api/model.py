"""A model as users hold it. Each method imports what it needs, so that no command pays for the others."""

from __future__ import annotations

import functools
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import numpy as np

from compartmodel.compiler.program import Variant
from compartmodel.core.diagnostics import Collecting, release, warn
from compartmodel.core.errors import ModelError, OptionError
from compartmodel.core.wording import suggest
from compartmodel.data.options import Data, DataOptions
from compartmodel.inference.options import DEFAULT_REPLICATES, DEFAULT_STARTS, FitOptions
from compartmodel.loading import sources
from compartmodel.loading.blueprint import Blueprint, blueprint_of
from compartmodel.runs.values import Params, resolved, run_values
from compartmodel.solvers.ode.options import Solver

if TYPE_CHECKING:
    import pandas as pd
    import sympy as sp
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike, NDArray

    from compartmodel.analysis.result import Crossing
    from compartmodel.api.analysis import Analysis
    from compartmodel.api.results import Comparison, FitResult
    from compartmodel.inference.batch import Batch
    from compartmodel.inference.loglikelihood import LogLikelihood
    from compartmodel.symbolic.flat import FlatSystem


class SolverOptions(TypedDict, total=False):
    method: str  # auto, rk4, euler, rk45 or stiff
    step: float | None
    rtol: float
    threads: int | None


class SimulateOptions(SolverOptions, total=False):
    every: Any
    params: Params
    scenario: str | Sequence[str] | None
    sweep: Mapping[str, Any] | None
    columns: str | Sequence[str] | None
    summary: bool
    client: Any


class LikelihoodOptions(SolverOptions, DataOptions, total=False):
    fit: str | Sequence[str] | None  # the names to estimate, in place of the model's choice
    params: Params
    scenario: str | None


class FittingOptions(LikelihoodOptions, total=False):
    starts: int
    seed: int
    intervals: str  # wald, profile or bootstrap
    replicates: int
    client: Any  # a Dask client, or a scheduler's address


@dataclass(frozen=True, repr=False, eq=False)
class Model:
    """Made by `load` or `parse`. It cannot be changed: methods take `params` and `scenario` instead."""

    blueprint: Blueprint

    @property
    def name(self) -> str:
        return self.blueprint.outline.name

    @property
    def compartments(self) -> tuple[str, ...]:
        """In the order of the last axis of `simulate_array`."""
        return self.blueprint.outline.compartments

    @property
    def parameters(self) -> dict[str, float]:
        values = resolved(self.blueprint, run_values(self.blueprint))[0]
        return dict(zip(self.blueprint.outline.parameters, values.tolist(), strict=False))

    @property
    def scenarios(self) -> tuple[str, ...]:
        return self.blueprint.outline.scenarios

    @functools.cached_property
    def _flat(self) -> FlatSystem:
        from compartmodel.symbolic.flat import flatten

        return flatten(self.blueprint.system)

    @property
    def odes(self) -> dict[str, sp.Expr]:
        """Each compartment's derivative."""
        return {state.name: derivative for state, derivative in self._flat.odes.items()}

    @property
    def jacobian(self) -> sp.Matrix:
        """Of the derivatives, by the compartments."""
        return self._flat.jacobian.as_mutable()

    @property
    def parameter_jacobian(self) -> sp.Matrix:
        """Of the derivatives, by the parameters."""
        return self._flat.parameter_jacobian.as_mutable()

    @property
    def r0(self) -> sp.Expr:
        """R0 as a formula. Where there is none this raises and says why; `analyze` may give a number."""
        from compartmodel.analysis.r0.reproduction import r0_formula

        found = r0_formula(self.blueprint)
        if found.expression is None:
            raise ModelError(found.reason)
        return found.expression

    def analyze(
        self,
        params: Params = None,
        *,
        scenario: str | None = None,
        until: Any = None,
        crossings: Sequence[str] = (),
    ) -> Analysis:
        """R0 with its working, equilibria and their stability, peaks and the final state."""
        from compartmodel.analysis.analyze import analyze
        from compartmodel.api.analysis import Analysis

        return Analysis(**vars(analyze(self.blueprint, params, scenario, until, crossings)))

    def crossings(
        self,
        expression: str = "Rt",
        level: float = 1,
        *,
        params: Params = None,
        scenario: str | None = None,
        until: Any = None,
    ) -> list[Crossing]:
        """When an expression passes a level."""
        from compartmodel.analysis.outbreak.crossings import crossings

        return crossings(self.blueprint, expression, level, params, scenario, until)

    def simulate(self, until: Any = None, **options: Unpack[SimulateOptions]) -> pd.DataFrame:
        """Trajectories as a table. The options are those of `compartmodel.simulate`."""
        return simulate([self], until, **options)

    def simulate_array(
        self,
        times: ArrayLike,
        params: Params = None,
        *,
        scenario: str | None = None,
        **options: Unpack[SolverOptions],
    ) -> NDArray[np.float64]:
        """An array of (runs, times, compartments). Runs start at t = 0, whatever the first of the times.

        The times are numbers in the model's unit, dates or durations.
        """
        from compartmodel.runs.diagnostics import tell_doubts
        from compartmodel.runs.trajectories import trajectories

        result = trajectories(
            self.blueprint, run_values(self.blueprint, params, scenario), times, _solver(options)
        )
        tell_doubts(result)
        return result.states

    def convergence(
        self,
        until: Any = None,
        *,
        every: Any = None,
        halvings: int = 5,
        params: Params = None,
        scenario: str | None = None,
        **options: Unpack[SolverOptions],
    ) -> pd.DataFrame:
        """The error of rk4 or euler as the step is halved again and again, and the order that this shows."""
        from compartmodel.simulation.convergence import convergence_table
        from compartmodel.simulation.table import output_times

        solver, values = _solver(options), run_values(self.blueprint, params, scenario)
        return convergence_table(
            self.blueprint, values, output_times(self.blueprint, until, every, solver), solver, halvings
        )

    def fit(self, data: Data, **options: Unpack[FittingOptions]) -> FitResult:
        """Fit each series of a DataFrame or a file by maximum likelihood.

        `by` names the columns that tell series apart, and `param` the columns that give a parameter's value
        in each; every option of `read_data` applies. `params` sets values for all the series.
        """
        _require_known(options, FittingOptions)
        batch = self._batch(data, options)
        if not batch.plan.fitted and options.get("fit") is None:
            raise ModelError(
                f"The model {self.name} has nothing to fit. Mark a parameter, as in "
                "'beta = 0.3 fit 0.01 .. 5', or name those to fit."
            )
        return _fitted(batch, options)

    def loglikelihood(self, data: Data, **options: Unpack[LikelihoodOptions]) -> LogLikelihood:
        """The log-likelihood of the fitted parameters, as a function that takes many sets of them at once."""
        from compartmodel.inference.loglikelihood import LogLikelihood

        _require_known(options, LikelihoodOptions)
        return LogLikelihood(self._batch(data, options))

    def _batch(self, data: Data, options: Mapping[str, Any]) -> Batch:
        from compartmodel.data.series.collect import collect_series
        from compartmodel.inference import batch, plan

        chosen = _fit_options(options)
        plan.fitted_names(self.blueprint, chosen.fit)  # a fault in the model comes before any in the data
        reading: Any = {name: value for name, value in options.items() if name in DataOptions.__annotations__}
        series = collect_series(data, batch.wanted(self.blueprint), self.blueprint.outline.clock, **reading)
        return batch.prepare(self.blueprint, series, options.get("params"), options.get("scenario"), chosen)

    def code(self) -> str:
        """The generated source: that of a fit if the model has one, else that of a simulation."""
        outline = self.blueprint.outline
        return self.blueprint.program(Variant(fitted=outline.fitted if outline.observed else None)).source

    def diagram(self, ax: Axes | None = None) -> Axes:
        """The flow diagram."""
        from compartmodel.output.plots.diagram import plot_diagram

        return plot_diagram(self.blueprint, ax)

    def to_sbml(self, params: Params = None, *, scenario: str | None = None) -> str:
        from compartmodel.sbml.exporting import to_sbml

        return to_sbml(self.blueprint.system, run_values(self.blueprint, params, scenario)[0].tolist())

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.blueprint,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.blueprint.key == other.blueprint.key

    def __hash__(self) -> int:
        return hash(self.blueprint.key)

    def __repr__(self) -> str:
        names = dict.fromkeys(cell.partition("[")[0] for cell in self.compartments)
        return f"<Model {self.name}: {', '.join(names)}>"

    def _repr_latex_(self) -> str:
        from compartmodel.output.equations.model import model_latex

        return f"$${model_latex(self.blueprint.checked)}$$"


def load(model: str | os.PathLike[str]) -> Model:
    """A `.cm` file, an SBML file or the name of a bundled model."""
    return _model(sources.find(model))


def parse(text: str) -> Model:
    """A model from its text. Paths in it are relative to the current folder."""
    return _model(sources.from_text(text))


def _model(source: sources.Source) -> Model:
    blueprint = blueprint_of(source)
    for text in blueprint.outline.warnings:
        warn(text)
    return Model(blueprint)


def _models(models: Model | Sequence[Model | str]) -> list[Model]:
    given = [models] if isinstance(models, Model | str | os.PathLike) else list(models)
    if not given:
        raise OptionError("Give at least one model.")
    return [model if isinstance(model, Model) else load(model) for model in given]


def simulate(
    models: Model | Sequence[Model | str],
    until: Any = None,
    *,
    every: Any = None,
    params: Params = None,
    scenario: str | Sequence[str] | None = None,
    sweep: Mapping[str, Any] | None = None,
    columns: str | Sequence[str] | None = None,
    summary: bool = False,
    client: Any = None,
    **options: Unpack[SolverOptions],
) -> pd.DataFrame:
    """Run one model or several, with a row every so often from t = 0 until a time or date (100 by default).

    `params` is a dict of values, or a DataFrame with a row for each run. `sweep` maps names to lists of
    values, which form a grid. `columns` are any expressions, such as 'I,new(infection),Rt'. With `summary`
    each run gives one row: R0, its peak and its final state. `client` is a Dask client or an address.
    """
    from compartmodel.analysis.summary import summarise
    from compartmodel.simulation.table import Request, simulation_table

    request = Request(
        until,
        every,
        params,
        scenario,
        sweep,
        columns,
        summarise if summary else None,
        _solver(options),
        client,
    )
    return simulation_table([model.blueprint for model in _models(models)], request)


def compare(models: Sequence[Model | str], data: Data, **options: Unpack[FittingOptions]) -> Comparison:
    """Fit each model to the same data, and rank them by AIC in each series."""
    from compartmodel.api.results import Comparison
    from compartmodel.inference.comparison import ranking, require_same_data
    from compartmodel.simulation.table import model_labels, settings_for

    _require_known(options, FittingOptions)
    loaded = _models(models)
    if len(loaded) < 2:
        raise OptionError("A comparison needs two models or more.")
    blueprints = [model.blueprint for model in loaded]
    labels = model_labels(blueprints)
    batches = [
        m._batch(data, {**options, "params": settings_for(m.blueprint, blueprints, options.get("params"))})
        for m in loaded
    ]
    require_same_data(labels, batches)
    fits = []
    for label, batch in zip(labels, batches, strict=True):
        with Collecting() as diagnostics:
            fits.append(_fitted(batch, options))
        release(diagnostics, label)
    return Comparison(
        ranking(labels, batches, [fit.table for fit in fits]), dict(zip(labels, fits, strict=True))
    )


def _fitted(batch: Batch, options: Mapping[str, Any]) -> FitResult:
    from compartmodel.analysis.r0.reproduction import r0_values
    from compartmodel.api.results import FitResult
    from compartmodel.inference.results import fit_result

    r0 = functools.partial(r0_values, batch.plan.blueprint)
    return FitResult(
        **vars(
            fit_result(batch, _fit_options(options), r0, bool(options.get("window")), options.get("client"))
        )
    )


def _require_known(options: Mapping[str, Any], kind: type) -> None:
    for name in options.keys() - kind.__annotations__.keys():
        raise OptionError(f"There is no option '{name}'. {suggest(name, kind.__annotations__)}")


def _solver(options: Mapping[str, Any]) -> Solver:
    _require_known(options, SolverOptions)
    return Solver(**options)


def _fit_options(options: Mapping[str, Any]) -> FitOptions:
    return FitOptions(
        fit=options.get("fit"),
        starts=options.get("starts", DEFAULT_STARTS),
        seed=options.get("seed", 0),
        intervals=options.get("intervals", "wald"),
        replicates=options.get("replicates", DEFAULT_REPLICATES),
        solver=Solver(**{name: options[name] for name in SolverOptions.__annotations__ if name in options}),
    )
