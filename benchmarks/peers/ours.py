"""compartmodel, through its public functions, with the accuracy check on."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

import compartmodel as cm
from benchmarks import workloads
from benchmarks.constants import TIMES, Floats
from benchmarks.contest import AS_IT_COMES, TUNED, Contender, Solve, ladder, tolerances


def runs(load: Callable[[], cm.Model], names: Sequence[str], threads: int = 1, **options: float) -> Solve:
    model = load()
    return lambda draws: model.simulate_array(
        TIMES, dict(zip(names, draws.T, strict=True)), threads=threads, **options
    )


def fits(threads: int = 1, starts: int = 1, **options: float) -> Callable[[pd.DataFrame], Floats]:
    model = cm.load("seir")

    def solve(table: pd.DataFrame) -> Floats:
        result = model.fit(table, by="series", starts=starts, threads=threads, **options)
        return result.table[list(workloads.SEIR_NAMES)].to_numpy()

    return solve


def _wave_table(rows: Floats) -> pd.DataFrame:
    table = workloads.tidy(np.nan_to_num(rows[:, 1:], nan=-1))
    return table.assign(population=rows[:, 0].repeat(rows.shape[1] - 1))


def _waves(**options: float) -> Callable[[pd.DataFrame], Floats]:
    model = cm.load("first_wave")

    def solve(table: pd.DataFrame) -> Floats:
        result = model.fit(table, by="series", param={"N": "population"}, threads=1, **options)
        return result.table[list(workloads.WAVE_NAMES)].to_numpy()

    return solve


def _both(
    build: Callable[..., Solve], ladders: list[list[dict[str, float]]], **more: object
) -> list[Contender]:
    return [Contender(TUNED, build, ladders, **more), Contender(AS_IT_COMES, build, [[{}]], **more)]


seir_trajectories = partial(runs, partial(cm.load, "seir"), workloads.SEIR_NAMES)
age_trajectories = partial(runs, lambda: cm.parse(workloads.age_model()), workloads.AGE_NAMES)

seir_runs = _both(seir_trajectories, [ladder("rtol", tolerances(3, 9))], pilot=4096)
age_runs = _both(age_trajectories, [ladder("rtol", tolerances(3, 9))])
seir_fits = _both(fits, [ladder("rtol", tolerances(3, 7))], pilot=1024, prepare=workloads.tidy)
wave_fits = _both(
    _waves,
    [ladder("starts", (1, 2, 4, 8, 16), rtol=rtol) for rtol in (1e-3, 1e-4, 1e-6)],
    prepare=_wave_table,
)
