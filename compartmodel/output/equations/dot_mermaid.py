"""The flow diagram as Graphviz DOT or Mermaid source. It needs no analysis of the model, so it is quick."""

import re
from dataclasses import replace

from compartmodel.core.wording import printable
from compartmodel.language.syntax import Name, Transfer
from compartmodel.language.unparse import as_text
from compartmodel.loading.checking import Checked
from compartmodel.output.equations.graph import Arrow, DiagramBox, FlowGraph, flow_graph
from compartmodel.output.equations.model import schedule_text
from compartmodel.output.equations.odes import amount
from compartmodel.semantics.terms import parts

LONGEST_LABEL_LINE = 80
DOT_STYLES = {"flow": "solid", "event": "dashed", "production": "dotted", "influence": "dotted"}
MERMAID_LINKS = {"flow": "-->", "event": "-.->", "production": "-.->", "influence": "-.->"}
# Mermaid's labels are HTML, and Markdown too in recent versions.
MERMAID_SIGNS = re.compile(r'["#&<>`\\|$%]|(?<! )\*|\*(?! )|(?<![^\W_])_')


def as_dot(checked: Checked) -> str:
    def quoted(text: str) -> str:
        # Graphviz reads entities such as &lt; inside quotes too.
        return '"' + re.sub(r'["\\]', r"\\\g<0>", text).replace("&", "&amp;").replace("\n", "\\n") + '"'

    graph = _graph(checked)
    rows = ["rankdir=LR", "node [shape=box, style=rounded]"]
    rows += [f"{quoted(box.name)} [label={quoted(_box_label(box))}]" for box in graph.boxes]
    for number, arrow in enumerate(graph.arrows):
        outside = f"outside {number}"
        if arrow.source is None or arrow.target is None:
            rows.append(f"{quoted(outside)} [shape=point, style=invis]")
        ends = f"{quoted(arrow.source or outside)} -> {quoted(arrow.target or outside)}"
        rows.append(f"{ends} [label={quoted(arrow.label)}, style={DOT_STYLES[arrow.kind]}]")
    body = "".join(f"  {row};\n" for row in rows)
    return f"digraph {quoted(printable(checked.system.name))} {{\n{body}}}\n"


def as_mermaid(checked: Checked) -> str:
    def quoted(text: str) -> str:
        return '"' + MERMAID_SIGNS.sub(lambda sign: f"#{ord(sign[0])};", text).replace("\n", "<br>") + '"'

    graph = _graph(checked)
    # Names of its own, since Mermaid reserves words such as `end`.
    ids: dict[str | None, str] = {box.name: f"c{number}" for number, box in enumerate(graph.boxes)}
    rows = [f"{ids[box.name]}({quoted(_box_label(box))})" for box in graph.boxes]
    for number, arrow in enumerate(graph.arrows):
        source, target = (ids.get(end, f'outside{number}((" "))') for end in (arrow.source, arrow.target))
        label = f"|{quoted(arrow.label)}|" if arrow.label else ""
        rows.append(f"{source} {MERMAID_LINKS[arrow.kind]}{label} {target}")
    return "flowchart LR\n" + "".join(f"  {row}\n" for row in rows)


def _graph(checked: Checked) -> FlowGraph:
    """An event that sets a compartment is a loop on it. An equation is influenced by those that it names."""
    graph = flow_graph(checked, _arrow_label)
    arrows = [replace(arrow, source=arrow.target) if arrow.sets else arrow for arrow in graph.arrows]
    names = {box.name for box in graph.boxes}
    mentions = dict.fromkeys(
        (name, parts(equation.target)[0])
        for equation in checked.system.equations
        for name in sorted(symbol.name for symbol in equation.value.free_symbols)
    )
    arrows += [Arrow(name, end, "", "influence") for name, end in mentions if name in names and name != end]
    return replace(graph, arrows=tuple(arrows))


def _lines(*texts: str) -> str:
    shown = (printable(text) for text in texts if text)
    return "\n".join(s if len(s) <= LONGEST_LABEL_LINE else s[:LONGEST_LABEL_LINE] + "..." for s in shown)


def _box_label(box: DiagramBox) -> str:
    return _lines(box.indexed.replace(",", ", "), box.description)


def _arrow_label(transfer: Transfer, source: Name | None) -> str:
    target, rate = transfer.target, as_text(amount(transfer, source))
    crosses = source and target and source.subscripts != target.subscripts
    return _lines(
        transfer.name.text,
        f"{as_text(source)} to {as_text(target)}" if crosses and source and target else "",
        f"{as_text(target)} = {rate}" if transfer.sets and target else rate,
        schedule_text(transfer.schedule) if transfer.schedule else "",
    )
