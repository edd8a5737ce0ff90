"""An analysis as titled tables whose cells are words or formulas, for any kind of page."""

import datetime
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from compartmodel.analysis.groups import compartment_places
from compartmodel.analysis.plan import Array, plan_of
from compartmodel.analysis.result import Cycle, Equilibrium, Findings
from compartmodel.core.wording import listed
from compartmodel.output.equations.model import name_order
from compartmodel.output.equations.printer import PERIODIC_LATEX, expression_latex, matrix_latex, matrix_text
from compartmodel.output.text.analysis_json import formula_text

DIGITS = 7
RANGE_DIGITS = 4  # a cycle's range is read from samples
MOST_CELLS = 16  # more are added up by compartment
MOST_ROWS = 12
MOST_CROSSINGS = 6  # of each level
LONGEST_REDUCED_SYSTEM = 6
MOST_EIGENVALUES = 6
LARGEST_MATRIX = 8


@dataclass(frozen=True)
class Math:
    text: str
    latex: str


Row = tuple[str | Math, ...]


@dataclass(frozen=True)
class Table:
    title: str
    rows: tuple[Row, ...]


def figure(value: float) -> str:
    """Seven digits, and populations in full."""
    return f"{value:.0f}" if 10**DIGITS <= abs(value) < 1e12 else f"{value + 0.0:.{DIGITS}g}"


def analysis_tables(analysis: Findings) -> list[Table]:
    """Those that have something to say. The notes are not among them."""
    writer = _Writer(analysis, name_order(analysis.blueprint.system))
    tables = [
        Table("Reproduction number", tuple(writer.threshold())),
        Table(
            "Working, with the rates frozen at the start" if analysis.forced else "Working",
            tuple(writer.working()),
        ),
        Table("Elasticity of R0 (% change for a 1% rise)", tuple(writer.elasticities())),
        Table("Mean time in each compartment", tuple(writer.mean_times())),
        Table("Course", tuple(writer.course())),
        Table("Totals", tuple(writer.totals())),
        *(
            Table(_capitalised(f"{e.kind} equilibrium: {e.stability}".strip()), tuple(writer.equilibrium(e)))
            for e in analysis.equilibria
        ),
        Table("Disease-free cycle", tuple(writer.cycle("range", analysis.disease_free_cycle))),
        Table("Closed forms", tuple(writer.closed_forms())),
    ]
    return [table for table in tables if table.rows]


@dataclass(frozen=True)
class _Writer:
    analysis: Findings
    order: list[str]

    def chain(self, *parts: sp.Basic | Math | float | None, relation: str = "=") -> Math:
        """`a = b = c`, without the parts that are missing or repeat."""
        shown = [self._math(part) for part in parts if part is not None]
        shown = list({part.text: part for part in shown}.values())
        latex = {"=": "=", "->": r"\to"}[relation]
        return Math(
            " = ".join(part.text for part in shown).replace(" = ", f" {relation} ", 1),
            " = ".join(part.latex for part in shown).replace(" = ", f" {latex} ", 1),
        )

    def _math(self, part: sp.Basic | Math | float) -> Math:
        if isinstance(part, Math):
            return part
        if isinstance(part, sp.Integral):
            variable, low, high = (self._math(limit).latex for limit in part.limits[0])
            latex = rf"\int_{{{low}}}^{{{high}}} {self._math(part.function).latex}\,d{variable}"
            return Math(formula_text(part, self.order), latex)
        if isinstance(part, sp.Basic) and not part.is_Number:
            latex = expression_latex(part.xreplace({sp.oo: sp.Symbol("inf")}), self.order)
            return Math(formula_text(part, self.order), latex.replace(r"(\mathrm{inf}", r"(\infty"))
        mantissa, _, power = figure(float(part)).partition("e")
        return Math(figure(float(part)), mantissa + (rf" \times 10^{{{int(power)}}}" if power else ""))

    def span(self, time: float) -> str:
        return f"{figure(time)} {self.analysis.blueprint.outline.clock.unit}{'' if time == 1 else 's'}"

    def threshold(self) -> Iterator[Row]:
        found, outline = self.analysis, self.analysis.blueprint.outline
        if found.forced:
            yield from self.periodic_threshold()
        elif found.r0 is None:
            yield "R0", "not defined: see the notes"
        if found.r0 is not None:
            label = "frozen at the start, no events" if found.forced else "basic reproduction number"
            yield label, self.chain(sp.Symbol("R0"), found.r0_formula, found.r0)
        if found.initial_rt is not None:
            yield "Rt at the start", figure(found.initial_rt)
        if found.herd_immunity:
            yield "herd-immunity threshold", f"{found.herd_immunity:.2%} (1 - 1/R0)"
        if found.growth_rate is not None:
            label = "growth rate (Floquet exponent)" if found.forced else "early growth rate"
            yield label, f"{figure(found.growth_rate)} per {outline.clock.unit}"
        if found.doubling_time is not None:
            yield "doubling time", self.span(found.doubling_time)

    def periodic_threshold(self) -> Iterator[Row]:
        found = self.analysis
        if found.r0_periodic is None:
            yield "R0_periodic", "not defined: see the notes"
        else:
            yield (
                "periodic reproduction number",
                self.chain(Math("R0_periodic", PERIODIC_LATEX), found.r0_periodic),
            )
        if found.period is not None:
            yield "period", self.span(found.period)
        if found.period is not None and found.floquet_multipliers:
            shown = _complex_figures(found.floquet_multipliers)
            if math.isinf(abs(found.floquet_multipliers[0])) and found.growth_rate is not None:
                shown = f"the leading one is exp({figure(found.growth_rate * found.period)})"
            yield "Floquet multipliers", shown

    def cycle(self, title: str, cycle: Cycle | None) -> Iterator[Row]:
        if cycle is None:
            return
        cells = self.analysis.blueprint.outline.compartments
        names = cells if len(cells) <= MOST_CELLS else compartment_places(self.analysis.blueprint)
        entries = []
        for name in (name for name in names if name in cycle.ranges):
            symbol = self._math(sp.Symbol(name) if name in cells else sp.Function("sum")(sp.Symbol(name)))
            least, most = (self._math(end) for end in _rounded_range(*cycle.ranges[name]))
            between = Math(
                f"{symbol.text} from {least.text} to {most.text}",
                rf"{least.latex} \le {symbol.latex} \le {most.latex}",
            )
            entries.append(self.chain(symbol, most) if least == most else between)
        yield from _under(title, entries)

    def working(self) -> Iterator[Row]:
        found, working = self.analysis, self.analysis.working
        if found.infected:
            yield "infected compartments", self._cells(found.infected)
        if working is None or found.disease_free is None:
            return
        yield "new infections", listed(working.infections) or "none"
        yield from _under("disease-free state", self.state(found.disease_free, working.disease_free))
        yield "F, new infections", self.matrix(working.F_formula, working.F)
        yield "V, transitions", self.matrix(working.V_formula, working.V)
        if working.r0_by_state is not None:
            yield "at the disease-free state", self.chain(sp.Symbol("R0"), working.r0_by_state)

    def _cells(self, names: Sequence[str]) -> str:
        blocks, cells = self._by_compartment(dict.fromkeys(names, 0.0)), self.analysis.blueprint.outline.cells
        if (
            len(names) <= MOST_ROWS
            or len(names) == len(blocks)
            or any(len(blocks[b]) < len(cells[b]) for b in blocks)
        ):
            return listed(names)
        return f"{listed(blocks)} ({len(names):,} cells)"

    def matrix(self, formula: sp.Matrix | None, numbers: Array) -> str | Math:
        if len(numbers) > LARGEST_MATRIX:
            return f"{len(numbers)} by {len(numbers)}; in Python, analysis.working has it"
        shown = sp.Matrix(np.nan_to_num(numbers)) if formula is None else formula
        return Math(matrix_text(shown, self.order), matrix_latex(shown, self.order))

    def state(self, amounts: Mapping[str, float], formulas: Mapping[str, sp.Expr]) -> list[Math]:
        if len(amounts) <= MOST_CELLS:
            return [
                self.chain(sp.Symbol(name), formulas.get(name), amount) for name, amount in amounts.items()
            ]
        return [
            self.chain(sp.Function("sum")(sp.Symbol(name)) if len(found) > 1 else sp.Symbol(name), sum(found))
            for name, found in self._by_compartment(amounts).items()
        ]

    def _by_compartment(self, numbers: Mapping[str, float]) -> dict[str, list[float]]:
        cells = self.analysis.blueprint.outline.cells
        names = compartment_places(self.analysis.blueprint)
        found = {name: [numbers[cell] for cell in cells[name] if cell in numbers] for name in names}
        return {name: values for name, values in found.items() if values}

    def elasticities(self) -> Iterator[Row]:
        found = {name: value for name, value in self.analysis.elasticities.items() if value}
        for name in sorted(found, key=lambda name: -abs(found[name])):
            yield self.chain(sp.Symbol(name)), f"{found[name]:+.5g}"

    def mean_times(self) -> Iterator[Row]:
        for name, times in self._by_compartment(self.analysis.mean_times).items():
            least, most = figure(min(times)), self.span(max(times))
            yield self.chain(sp.Symbol(name)), most if least == figure(max(times)) else f"{least} to {most}"

    def course(self) -> Iterator[Row]:
        found = self.analysis
        shown = {name: peak for name, peak in found.peak.items() if name not in self._susceptible()}
        blocks = {name: peak for name, peak in shown.items() if "[" not in name}
        for name, peak in (shown if len(shown) <= MOST_ROWS else blocks).items():
            limit = "(the top of the cycle)" if found.cycle else "(approached in the end)"
            when = limit if peak.time is None else _moment(peak.time, peak.date)
            yield (
                f"peak of {'all the infected' if name.count(' + ') > 2 else name}",
                f"{figure(peak.value)} {when}",
            )
        for _, group in itertools.groupby(found.crossings, lambda c: (c.expression, c.level)):
            crossings = list(group)
            for crossing in crossings[:MOST_CROSSINGS]:
                way = "rises above" if crossing.direction == "up" else "falls below"
                yield f"{crossing.expression} {way} {crossing.level}", _moment(crossing.time, crossing.date)
            if len(crossings) > MOST_CROSSINGS:
                yield "", f"and {len(crossings) - MOST_CROSSINGS} more, which --json lists"
        final = {name: amount for name, amount in (found.final or {}).items() if amount is not None}
        title = "final state" if found.until is None else f"state at t = {found.until:g}"
        yield from _under(title, self.state(final, {}))
        if found.cycle is not None and found.period is not None:
            turns = round(found.cycle.period / found.period)
            yield (
                "settles on a cycle of",
                self.span(found.cycle.period) + (f" ({turns} periods)" if turns > 1 else ""),
            )
            yield from self.cycle("range on the cycle", found.cycle)
        if found.ever_infected is not None:
            yield "ever infected", f"{found.ever_infected:.3%}"

    def _susceptible(self) -> set[str]:
        plan, blocks = plan_of(self.analysis.blueprint), compartment_places(self.analysis.blueprint)
        return {
            name for name, places in blocks.items() if plan is not None and plan.susceptible[places].all()
        }

    def totals(self) -> Iterator[Row]:
        totals = self.analysis.totals
        for total in totals[:MOST_ROWS] if len(totals) <= MOST_ROWS else totals[:3]:
            summed = total.total
            if len(summed.args) > MOST_CELLS:
                summed = Math(*[f"the sum of {len(summed.args)} compartments"] * 2)
                summed = Math(summed.text, rf"\text{{{summed.text}}}")
            relation = "=" if total.conserved else "->"
            label = "conserved" if total.conserved else "tends to a limit"
            yield label, self.chain(summed, total.formula, total.value, relation=relation)
        if len(totals) > MOST_ROWS:
            yield "", f"and {len(totals) - 3} more like these"
        slopes = [
            self.chain(Math(f"{name}'", f"{{{self._math(sp.Symbol(name)).latex}}}'"), ode)
            for name, ode in self.analysis.reduced.items()
        ]
        yield from _under("reduced system", slopes if len(slopes) <= LONGEST_REDUCED_SYSTEM else [])

    def equilibrium(self, equilibrium: Equilibrium) -> Iterator[Row]:
        if self.analysis.disease_free and equilibrium.state.items() <= self.analysis.disease_free.items():
            yield "state", "the disease-free state above"
        else:
            yield from _under(
                "state", self.state(equilibrium.state, equilibrium.formulas | equilibrium.by_r0)
            )
        if equilibrium.eigenvalues:
            yield "eigenvalues", _complex_figures(equilibrium.eigenvalues)

    def closed_forms(self) -> Iterator[Row]:
        previous = ""
        for form in self.analysis.closed_forms:
            checked = "" if form.numerical is None else f"(by integration: {figure(form.numerical)})"
            yield (
                "" if form.name == previous else form.name,
                self.chain(form.symbol, form.formula, form.value),
            )
            if checked:
                yield "", checked
            previous = form.name


def _complex_figures(numbers: Sequence[complex]) -> str:
    """The first few, with each conjugate pair as one."""
    values = [value for value in numbers if value.imag >= 0]
    shown = [figure(v.real) + (f" ± {figure(v.imag)}i" if v.imag else "") for v in values[:MOST_EIGENVALUES]]
    return ", ".join(shown) + (", ..." if len(values) > len(shown) else "")


def _rounded_range(least: float, most: float) -> tuple[float, float]:
    """With more digits for a narrow range, so that its ends still differ."""
    narrow = math.log10(max(abs(least), abs(most)) / (most - least)) if most > least else DIGITS
    digits = min(DIGITS, RANGE_DIGITS + max(0, int(narrow)))
    return float(f"{least:.{digits}g}"), float(f"{most:.{digits}g}")


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def _under(title: str, entries: Sequence[Math]) -> Iterator[Row]:
    return ((title if place == 0 else "", entry) for place, entry in enumerate(entries))


def _moment(time: float, date: datetime.date | None) -> str:
    return f"at t = {figure(time)}" + (f", on {date}" if date else "")
