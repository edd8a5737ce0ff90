"""The flow diagram as Graphviz DOT or Mermaid source. A stratified compartment is one box."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from compartmodel.core.wording import printable
from compartmodel.language.syntax import Name, Transfer, spelled
from compartmodel.language.writing import as_text
from compartmodel.loading.checking import Checked
from compartmodel.output.equations.model import schedule_text
from compartmodel.output.equations.odes import amount
from compartmodel.semantics.terms import parts

LONGEST_LABEL_LINE = 80


@dataclass(frozen=True)
class Arrow:
    source: str | None  # a compartment, or None for the outside
    target: str | None
    lines: tuple[str, ...]
    style: str  # solid for a flow, dashed for an event, dotted for an influence on an equation


def as_dot(checked: Checked) -> str:
    def label(*lines: str) -> str:
        # Graphviz reads entities such as &lt; inside quotes too.
        escaped = (re.sub(r'["\\]', r"\\\g<0>", line).replace("&", "&amp;") for line in lines)
        return '"' + "\\n".join(escaped) + '"'

    boxes = _boxes(checked)
    rows = ["rankdir=LR", "node [shape=box, style=rounded]"]
    rows += [f"{label(name)} [label={label(*lines)}]" for name, lines in boxes.items()]
    for number, arrow in enumerate(_arrows(checked)):
        outside = f"outside {number}"
        if arrow.source is None or arrow.target is None:
            rows.append(f"{label(outside)} [shape=point, style=invis]")
        ends = f"{label(arrow.source or outside)} -> {label(arrow.target or outside)}"
        rows.append(f"{ends} [label={label(*arrow.lines)}, style={arrow.style}]")
    return (
        f"digraph {label(printable(checked.system.name))} {{\n"
        + "".join(f"  {row};\n" for row in rows)
        + "}\n"
    )


def as_mermaid(checked: Checked) -> str:
    def label(lines: tuple[str, ...]) -> str:
        # Labels are HTML, and Markdown too in recent versions.
        signs = r'["#&<>`\\|$%]|(?<! )\*|\*(?! )|(?<![^\W_])_'
        return (
            '"' + "<br>".join(re.sub(signs, lambda sign: f"#{ord(sign[0])};", line) for line in lines) + '"'
        )

    boxes = _boxes(checked)
    # Names of its own, since Mermaid reserves words such as `end`.
    ids: dict[str | None, str] = {name: f"c{number}" for number, name in enumerate(boxes)}
    rows = [f"{ids[name]}({label(lines)})" for name, lines in boxes.items()]
    for number, arrow in enumerate(_arrows(checked)):
        source, target = (ids.get(end, f'outside{number}((" "))') for end in (arrow.source, arrow.target))
        text = f"|{label(arrow.lines)}|" if arrow.lines else ""
        rows.append(f"{source} {'-->' if arrow.style == 'solid' else '-.->'}{text} {target}")
    return "flowchart LR\n" + "".join(f"  {row}\n" for row in rows)


def _lines(*texts: str) -> tuple[str, ...]:
    shown = (printable(text) for text in texts if text)
    return tuple(s if len(s) <= LONGEST_LABEL_LINE else s[:LONGEST_LABEL_LINE] + "..." for s in shown)


def _boxes(checked: Checked) -> dict[str, tuple[str, ...]]:
    return {
        c.name: _lines(
            f"{c.name}[{', '.join(s.name for s in c.strata)}]" if c.strata else c.name, c.description
        )
        for c in checked.system.compartments
    }


def _arrows(checked: Checked) -> Iterator[Arrow]:
    names = dict.fromkeys(compartment.name for compartment in checked.system.compartments)
    for transfer in checked.tree.transfers("flows", "events"):
        for source in transfer.sources or (None,):
            origin, goal = (spelled(end.text, names) if end else None for end in (source, transfer.target))
            style = "dashed" if transfer.schedule else "solid"
            yield Arrow(goal if transfer.sets else origin, goal, _label(transfer, source), style)
    influences = dict.fromkeys(
        (name, parts(equation.target)[0])
        for equation in checked.system.equations
        for name in sorted(symbol.name for symbol in equation.value.free_symbols)
    )
    yield from (
        Arrow(name, target, (), "dotted") for name, target in influences if name in names and name != target
    )


def _label(transfer: Transfer, source: Name | None) -> tuple[str, ...]:
    target, rate = transfer.target, as_text(amount(transfer, source))
    crosses = source and target and source.subscripts != target.subscripts
    return _lines(
        transfer.name.text,
        f"{as_text(source)} to {as_text(target)}" if crosses and source and target else "",
        f"{as_text(target)} = {rate}" if transfer.sets and target else rate,
        schedule_text(transfer.schedule) if transfer.schedule else "",
    )
