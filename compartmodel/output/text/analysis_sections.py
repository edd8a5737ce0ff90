"""An analysis as sections of facts, in words and formulas, for any medium."""

import datetime
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from compartmodel.analysis.result import Cycle, Equilibrium, Findings
from compartmodel.analysis.structure.cached import infection_of
from compartmodel.analysis.structure.groups import compartment_places
from compartmodel.core.arrays import Floats
from compartmodel.core.wording import listed
from compartmodel.output.document import EQUALS, Facts, Inline, Math, Section, concatenated
from compartmodel.output.equations.model import TOWARDS
from compartmodel.output.equations.printer import PERIODIC_LATEX, formula_math, matrix_math, name_order
from compartmodel.output.wording import PLAIN_DIGITS, capitalised, plain_number

RANGE_DIGITS = 4  # a cycle's range is read from samples
MOST_CELLS = 16  # more are added up by compartment
MOST_ROWS = 12
MOST_CROSSINGS = 6  # of each level
LONGEST_REDUCED_SYSTEM = 6
MOST_EIGENVALUES = 6
LARGEST_MATRIX = 8


Fact = tuple[Inline, Inline]


@dataclass(frozen=True)
class AnalysisSections:
    """In the order of reading. The notes are not among them."""

    reproduction: Section
    working: list[Section]  # how R0 was found, and what it depends on
    course: Section  # without blocks if nothing is known of it
    long_run: list[Section]


def analysis_sections(analysis: Findings) -> AnalysisSections:
    writer = _Writer(analysis, name_order(analysis.blueprint.system))
    working = [
        _section("Working" + ", with the rates frozen at the start" * analysis.forced, writer.working()),
        _section("Elasticity of R0 (% change for a 1% rise)", writer.elasticities()),
        _section("Mean time in each compartment", writer.mean_times()),
    ]
    long_run = [
        _section("Totals", writer.totals()),
        *(
            _section(capitalised(f"{e.kind} equilibrium: {e.stability}".strip()), writer.equilibrium(e))
            for e in analysis.equilibria
        ),
        _section("Disease-free cycle", writer.cycle("range", analysis.disease_free_cycle)),
        _section("Closed forms", writer.closed_forms()),
    ]
    return AnalysisSections(
        _section("Reproduction number", writer.threshold()),
        [section for section in working if section.blocks],
        _section("Course", writer.course()),
        [section for section in long_run if section.blocks],
    )


def _section(title: str, facts: Iterator[Fact]) -> Section:
    rows = list(facts)
    return Section(title, [Facts(rows)] if rows else [])


@dataclass(frozen=True)
class _Writer:
    analysis: Findings
    order: list[str]

    def chain(self, *parts: sp.Basic | Math | float | None, relation: Math = EQUALS) -> Math:
        """`a = b = c`, without the parts that are missing or repeat. `relation` replaces the first sign."""
        shown = [self._math(part) for part in parts if part is not None]
        first, *rest = {part.text: part for part in shown}.values()
        return concatenated([first, relation, concatenated(rest, " = ")], " ") if rest else first

    def _math(self, part: sp.Basic | Math | float) -> Math:
        if isinstance(part, Math):
            return part
        if isinstance(part, sp.Basic) and not part.is_Number:
            return formula_math(part, self.order)
        mantissa, _, power = plain_number(float(part)).partition("e")
        return Math(plain_number(float(part)), mantissa + (rf" \times 10^{{{int(power)}}}" if power else ""))

    def duration(self, time: float) -> str:
        return f"{plain_number(time)} {self.analysis.blueprint.outline.clock.unit}{'' if time == 1 else 's'}"

    def threshold(self) -> Iterator[Fact]:
        found, outline = self.analysis, self.analysis.blueprint.outline
        if found.forced:
            yield from self.periodic_threshold()
        elif found.r0 is None:
            yield "R0", "not defined: see the notes"
        if found.r0 is not None:
            label = "frozen at the start, no events" if found.forced else "basic reproduction number"
            yield label, self.chain(sp.Symbol("R0"), found.r0_formula, found.r0)
        if found.initial_rt is not None:
            yield "Rt at the start", plain_number(found.initial_rt)
        if found.herd_immunity:
            yield "herd-immunity threshold", f"{found.herd_immunity:.2%} (1 - 1/R0)"
        if found.growth_rate is not None:
            label = "growth rate (Floquet exponent)" if found.forced else "early growth rate"
            yield label, f"{plain_number(found.growth_rate)} per {outline.clock.unit}"
        if found.doubling_time is not None:
            yield "doubling time", self.duration(found.doubling_time)

    def periodic_threshold(self) -> Iterator[Fact]:
        found = self.analysis
        if found.r0_periodic is None:
            yield "R0_periodic", "not defined: see the notes"
        else:
            symbol = Math("R0_periodic", PERIODIC_LATEX)
            yield "periodic reproduction number", self.chain(symbol, found.r0_periodic)
        if found.period is not None:
            yield "period", self.duration(found.period)
        if found.period is not None and found.floquet_multipliers:
            shown = _complex_numbers(found.floquet_multipliers)
            if math.isinf(abs(found.floquet_multipliers[0])) and found.growth_rate is not None:
                shown = f"the leading one is exp({plain_number(found.growth_rate * found.period)})"
            yield "Floquet multipliers", shown

    def cycle(self, title: str, cycle: Cycle | None) -> Iterator[Fact]:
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

    def working(self) -> Iterator[Fact]:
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
        partial = any(len(blocks[name]) < len(cells[name]) for name in blocks)
        if len(names) <= MOST_ROWS or len(names) == len(blocks) or partial:
            return listed(names)
        return f"{listed(blocks)} ({len(names):,} cells)"

    def matrix(self, formula: sp.Matrix | None, numbers: Floats) -> Inline:
        if len(numbers) > LARGEST_MATRIX:
            return f"{len(numbers)} by {len(numbers)}; in Python, analysis.working has it"
        shown = sp.Matrix(np.nan_to_num(numbers)) if formula is None else formula
        return matrix_math(shown, self.order)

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

    def elasticities(self) -> Iterator[Fact]:
        found = {name: value for name, value in self.analysis.elasticities.items() if value}
        for name in sorted(found, key=lambda name: -abs(found[name])):
            yield self.chain(sp.Symbol(name)), f"{found[name]:+.5g}"

    def mean_times(self) -> Iterator[Fact]:
        for name, times in self._by_compartment(self.analysis.mean_times).items():
            least, most = plain_number(min(times)), self.duration(max(times))
            span = most if least == plain_number(max(times)) else f"{least} to {most}"
            yield self.chain(sp.Symbol(name)), span

    def course(self) -> Iterator[Fact]:
        found = self.analysis
        shown = {name: peak for name, peak in found.peak.items() if name not in self._susceptible()}
        blocks = {name: peak for name, peak in shown.items() if "[" not in name}
        for name, peak in (shown if len(shown) <= MOST_ROWS else blocks).items():
            limit = "(the top of the cycle)" if found.cycle else "(approached in the end)"
            when = limit if peak.time is None else _when(peak.time, peak.date)
            subject = "all the infected" if name.count(" + ") > 2 else name
            yield f"peak of {subject}", f"{plain_number(peak.value)} {when}"
        for _, group in itertools.groupby(found.crossings, lambda c: (c.expression, c.level)):
            crossings = list(group)
            for crossing in crossings[:MOST_CROSSINGS]:
                way = "rises above" if crossing.direction == "up" else "falls below"
                yield f"{crossing.expression} {way} {crossing.level}", _when(crossing.time, crossing.date)
            if len(crossings) > MOST_CROSSINGS:
                yield "", f"and {len(crossings) - MOST_CROSSINGS} more, which --json lists"
        final = {name: amount for name, amount in (found.final or {}).items() if amount is not None}
        title = "final state" if found.until is None else f"state at t = {found.until:g}"
        yield from _under(title, self.state(final, {}))
        if found.cycle is not None and found.period is not None:
            turns = round(found.cycle.period / found.period)
            periods = f" ({turns} periods)" if turns > 1 else ""
            yield "settles on a cycle of", self.duration(found.cycle.period) + periods
            yield from self.cycle("range on the cycle", found.cycle)
        if found.ever_infected is not None:
            yield "attack rate", f"{found.ever_infected:.3%}"

    def _susceptible(self) -> set[str]:
        plan, blocks = infection_of(self.analysis.blueprint), compartment_places(self.analysis.blueprint)
        return {
            name for name, places in blocks.items() if plan is not None and plan.susceptible[places].all()
        }

    def totals(self) -> Iterator[Fact]:
        totals = self.analysis.totals
        for total in totals if len(totals) <= MOST_ROWS else totals[:3]:
            summed = total.total
            if len(summed.args) > MOST_CELLS:
                words = f"the sum of {len(summed.args)} compartments"
                summed = Math(words, rf"\text{{{words}}}")
            relation = EQUALS if total.conserved else TOWARDS
            label = "conserved" if total.conserved else "tends to a limit"
            yield label, self.chain(summed, total.formula, total.value, relation=relation)
        if len(totals) > MOST_ROWS:
            yield "", f"and {len(totals) - 3} more like these"
        odes = [
            self.chain(Math(f"{name}'", f"{{{self._math(sp.Symbol(name)).latex}}}'"), ode)
            for name, ode in self.analysis.reduced.items()
        ]
        yield from _under("reduced system", odes if len(odes) <= LONGEST_REDUCED_SYSTEM else [])

    def equilibrium(self, equilibrium: Equilibrium) -> Iterator[Fact]:
        if self.analysis.disease_free and equilibrium.state.items() <= self.analysis.disease_free.items():
            yield "state", "the disease-free state above"
        else:
            formulas = equilibrium.formulas | equilibrium.by_r0
            yield from _under("state", self.state(equilibrium.state, formulas))
        if equilibrium.eigenvalues:
            yield "eigenvalues", _complex_numbers(equilibrium.eigenvalues)

    def closed_forms(self) -> Iterator[Fact]:
        previous = ""
        for form in self.analysis.closed_forms:
            label = "" if form.name == previous else form.name
            yield label, self.chain(form.symbol, form.formula, form.value)
            if form.numerical is not None:
                yield "", f"(by integration: {plain_number(form.numerical)})"
            previous = form.name


def _complex_numbers(numbers: Sequence[complex]) -> str:
    """The first few, with each conjugate pair as one."""
    values = [value for value in numbers if value.imag >= 0]
    shown = [
        plain_number(v.real) + (f" ± {plain_number(v.imag)}i" if v.imag else "")
        for v in values[:MOST_EIGENVALUES]
    ]
    return ", ".join(shown) + (", ..." if len(values) > len(shown) else "")


def _rounded_range(least: float, most: float) -> tuple[float, float]:
    """With more digits for a narrow range, so that its ends still differ."""
    narrow = math.log10(max(abs(least), abs(most)) / (most - least)) if most > least else PLAIN_DIGITS
    digits = min(PLAIN_DIGITS, RANGE_DIGITS + max(0, int(narrow)))
    return float(f"{least:.{digits}g}"), float(f"{most:.{digits}g}")


def _under(title: str, entries: Sequence[Math]) -> Iterator[Fact]:
    """A fact for each entry, of which only the first is labelled."""
    return ((title if place == 0 else "", entry) for place, entry in enumerate(entries))


def _when(time: float, date: datetime.date | None) -> str:
    return f"at t = {plain_number(time)}" + (f", on {date}" if date else "")
