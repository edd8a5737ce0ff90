"""A bifurcation diagram: R0, and the equilibria or cycles, against one parameter."""

import itertools
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from compartmodel.analysis.equilibria.newton import find_equilibria
from compartmodel.analysis.findings.threshold import with_threshold
from compartmodel.analysis.outbreak.attractors import periodic_attractors
from compartmodel.analysis.outbreak.long_run import integrate_long_run
from compartmodel.analysis.outbreak.sampling import turnover_rates
from compartmodel.analysis.periodic.period import Periods
from compartmodel.analysis.periodic.threshold import periodic_thresholds
from compartmodel.analysis.r0.reproduction import r0_values
from compartmodel.analysis.result import Findings
from compartmodel.analysis.structure.cached import infection_of, initial_states
from compartmodel.analysis.structure.groups import compartment_places, host_places
from compartmodel.core.arrays import Floats, Ints
from compartmodel.core.errors import OptionError
from compartmodel.output.plots import style
from compartmodel.output.plots.analysis.course import title_of
from compartmodel.output.plots.style import COLOURS, INK, MUTED, plain
from compartmodel.runs.values import columns_of, number, resolved
from compartmodel.solvers.ode.options import Solver

TROUGH = 1e-12  # of the largest initial value; an unsettled run below this is between two waves
POINTS = 101
STARTS = 16  # of Newton's method, beside the equilibria of the value before
MOST_STATES = 100
SIZE = (7.8, 5.8)

# The height of each branch at each value, or NaN. The key is whether the branch is stable, the kind of its
# equilibria, and its rank among the branches that are alike in both.
Branches = dict[tuple[bool, str, int], Floats]


def plot_bifurcation(
    analysis: Findings, vary: tuple[str, float, float] | str | None = None, ax: Axes | None = None
) -> Axes:
    """`vary` is 'beta', 'beta=0.1:0.5' or ('beta', 0.1, 0.5). Given axes get the equilibria alone."""
    blueprint = analysis.blueprint
    if len(blueprint.outline.compartments) > MOST_STATES:
        raise OptionError(
            f"Equilibria are followed in up to {MOST_STATES} compartments. Try simulate --sweep."
        )
    name, low, high = _range(analysis, vary)
    columns, x = columns_of(blueprint.outline, name), np.linspace(low, high, POINTS)
    rows = analysis.values.repeat(POINTS, axis=0)
    rows[:, columns] = x[:, None]
    seasons = periodic_thresholds(blueprint, rows)
    forced = seasons.forced
    if forced.any() and not seasons.periodic.any():
        raise OptionError(
            f"There are no equilibria or cycles to draw. {seasons.reason(int(forced.argmax()))}"
        )
    r0 = np.where(forced, seasons.r0, r0_values(blueprint, rows))
    symbol = r"$R_0^\mathrm{periodic}$" if forced.any() else "$R_0$"
    panels = style.stacked_axes(2 if np.isfinite(r0).any() else 1, SIZE) if ax is None else [ax]
    if len(panels) > 1:
        panels[0].plot(x, r0, color=COLOURS[0])
        style.threshold_line(panels[0])
        panels[0].set(ylabel=symbol, ylim=(0, None))
    label, places = _measured(analysis)
    if _burns_out(analysis):
        _draw_outbreaks(panels[-1], analysis, rows, x, label, places)
    elif forced.any():
        _draw_cycles(panels[-1], analysis, rows, x, places, seasons.periods)
        panels[-1].set_ylabel(plain(f"{label} in the long run"))
    else:
        _draw_branches(panels[-1], x, _continued_equilibria(analysis, rows, places))
        panels[-1].set_ylabel(plain(f"{label} at equilibrium"))
    if (critical := _critical_value(x, r0)) is not None:
        label = f"{symbol} = 1 at {critical:.3g}"
        for panel in panels:
            panel.axvline(critical, color=INK, linewidth=1, linestyle="dotted", label=label)
    panels[0].set_title(title_of(analysis))
    panels[-1].set(xlabel=plain(name), xlim=(low, high))
    style.side_legend(panels[-1])
    return panels[-1]


def _critical_value(x: Floats, r0: Floats) -> float | None:
    """The first value of the parameter at which R0 is 1, by linear interpolation."""
    for k in np.flatnonzero((r0[:-1] - 1) * (r0[1:] - 1) <= 0):
        return float(x[k] + (x[k + 1] - x[k]) * (1 - r0[k]) / (r0[k + 1] - r0[k] or 1))
    return None


def _range(analysis: Findings, vary: tuple[str, float, float] | str | None) -> tuple[str, float, float]:
    blueprint = analysis.blueprint
    if vary is None:
        # Those of the frozen rates are good enough to choose a parameter by.
        elasticities = (with_threshold(analysis) if analysis.forced else analysis).elasticities
        raising = [name for name, value in elasticities.items() if value and value > 0]
        if not raising:
            raise OptionError("Name the parameter to vary, as in --vary beta or --vary beta=0.1:0.5.")
        vary = raising[0]
    if isinstance(vary, str):
        name, _, span = (part.strip() for part in vary.partition("="))
        now = resolved(blueprint, analysis.values)[0, columns_of(blueprint.outline, name)].max()
        ends = (
            [number(blueprint, end) for end in span.split(":")] if span else sorted([now / POINTS, 2 * now])
        )
    else:
        name, ends = vary[0], [float(end) for end in vary[1:]]
    if len(ends) != 2 or not -np.inf < ends[0] < ends[1] < np.inf:
        raise OptionError(f"Give a rising range for {name}, as in --vary {name}=0.1:0.5.")
    return name, ends[0], ends[1]


def _measured(analysis: Findings) -> tuple[str, Ints]:
    """The infected hosts, or else the first compartment."""
    blocks, plan = compartment_places(analysis.blueprint), infection_of(analysis.blueprint)
    if plan is None:
        return next(iter(blocks.items()))
    places = np.intersect1d(plan.infected, host_places(analysis.blueprint))
    return " + ".join(name for name, own in blocks.items() if np.isin(own, places).any()), places


def _burns_out(analysis: Findings) -> bool:
    """Whether nobody is born or infected twice, so that every equilibrium is free of disease."""
    lines = all(e.kind == "disease-free" and "line" in e.stability for e in analysis.equilibria)
    return (lines or analysis.forced) and analysis.ever_infected is not None


def _draw_outbreaks(ax: Axes, analysis: Findings, rows: Floats, x: Floats, label: str, places: Ints) -> None:
    """Which of those equilibria the run ends at, and its peak on the way."""
    blueprint = analysis.blueprint
    outcome = integrate_long_run(blueprint, rows, [places], analysis.until, Solver())
    hosts = host_places(blueprint)
    ends = [(n, p) for n, p in compartment_places(blueprint).items() if p[0] in hosts and p[0] not in places]
    when = "in the end" if analysis.until is None else f"at t = {analysis.until:g}"
    ax.plot(x, outcome.peak[:, 0], color=INK, linestyle="dashed", label=plain(f"peak of {label}"))
    for place, (name, own) in enumerate(ends):
        ax.plot(
            x, outcome.final[:, own].sum(axis=1), label=plain(f"{name} {when}"), **style.line_style(place)
        )
    ax.set_ylabel("Amount")


def _draw_cycles(
    ax: Axes, analysis: Findings, rows: Floats, x: Floats, places: Ints, periods: Periods
) -> None:
    """The range on whatever each run settles on. Other starts may lead to other cycles."""
    blueprint, chosen = analysis.blueprint, np.flatnonzero(periods.periodic)
    values, periods = rows[chosen], periods.of(chosen)
    ending = periodic_attractors(
        blueprint, values, periods, turnover_rates(blueprint, values), Solver(), [places]
    )
    turns, low, high = np.round(ending.cycle / periods.period), ending.low[:, -1], ending.high[:, -1]
    between_waves = ~ending.known & (high < TROUGH * np.abs(initial_states(blueprint, values)).max(axis=1))
    kinds = (
        ("dies out", ending.known & (high == 0), COLOURS[0]),
        ("cycle of one period", ending.known & (high > 0) & ~(turns > 1), COLOURS[1]),
        ("cycle of several periods", (high > 0) & (turns > 1), COLOURS[2]),
        ("not settled: its last periods", ~ending.known & ~between_waves, MUTED),
    )
    if between_waves.any():
        # Drawn at its level, such a run would pass for one that dies out.
        at, label = x[chosen[between_waves]], "not settled: lost between waves"
        ax.plot(at, np.full(len(at), 0.9), "x", color=MUTED, label=label, transform=ax.get_xaxis_transform())
    for label, kind, colour in (entry for entry in kinds if entry[1].any()):
        at = x[chosen[kind]]
        ax.vlines(at, low[kind], high[kind], color=colour, alpha=0.35, linewidth=2)
        ax.plot(
            np.tile(at, 2), np.append(low[kind], high[kind]), ".", color=colour, markersize=4, label=label
        )


def _continued_equilibria(analysis: Findings, rows: Floats, places: Ints) -> Branches:
    """Natural-parameter continuation: the equilibria at one value are the guesses at the next."""
    found: Branches = {}
    guesses = None
    # From the top down: an endemic branch is easiest to find where it is far from the disease-free one.
    for k in reversed(range(len(rows))):
        points = find_equilibria(analysis.blueprint, rows[k : k + 1], guesses, STARTS)
        guesses = np.nan_to_num([point.state for point in points]) if points else None
        for place, point in enumerate(points):
            rank = sum((p.attracts, p.kind) == (point.attracts, point.kind) for p in points[:place])
            branch = found.setdefault((point.attracts, point.kind, rank), np.full(len(rows), np.nan))
            branch[k] = point.state[places].sum()
    return found


def _folds(branches: Branches) -> Iterator[tuple[int, float, float]]:
    """Saddle-node bifurcations, where a stable and an unstable endemic branch end together.

    Each is the index of the last value that has both branches, and their two heights there.
    """
    upper, lower = (branches.get((stable, "endemic", 0)) for stable in (True, False))
    if upper is not None and lower is not None:
        for k, step in itertools.product(range(1, len(upper) - 1), (-1, 1)):
            if np.isfinite(upper[k] + lower[k]) and np.isnan([upper[k + step], lower[k + step]]).all():
                yield k, lower[k], upper[k]


def _draw_branches(ax: Axes, x: Floats, branches: Branches) -> None:
    for k, lower, upper in _folds(branches):
        ax.plot(x[[k, k]], [lower, upper], color=COLOURS[1], linestyle="dashed", linewidth=1.4)
    for (stable, kind, rank), branch in sorted(branches.items()):
        dashes, width, stability = ("solid", 2, "stable") if stable else ("dashed", 1.4, "not stable")
        label = None if rank else f"{kind} ({stability})".strip()
        ax.plot(x, branch, color=COLOURS[kind == "endemic"], linestyle=dashes, linewidth=width, label=label)
