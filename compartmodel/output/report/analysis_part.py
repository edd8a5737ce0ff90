"""An analysis on a page: R0 with its working, the course of the run, and the equilibria."""

from typing import TYPE_CHECKING

from compartmodel.output.plots.pictures import draw
from compartmodel.output.report.blocks import Block, Cell, Grid, Heading, Notice, Page, Section, picture
from compartmodel.output.report.mathml import typeset
from compartmodel.output.text.analysis_sections import Math, Table, analysis_tables

if TYPE_CHECKING:
    from compartmodel.analysis.result import Findings

COURSE = "Course"  # the title of the table with which the second section begins


def analysis_page(analysis: "Findings") -> Page:
    outline, tables = analysis.blueprint.outline, analysis_tables(analysis)
    titles = [table.title for table in tables]
    split = titles.index(COURSE) if COURSE in titles else len(tables)
    threshold = [block for table in tables[:split] for block in _blocks(table)][1:]
    if analysis.notes:
        threshold.insert(1, Notice("Notes", analysis.notes, "note"))
    course: list[Block] = [picture(lambda: draw(analysis, "course"), "The compartments over time.")]
    course += [block for table in tables[split : split + 1] for block in _blocks(table)[1:]]
    if analysis.r0 is not None or analysis.r0_periodic is not None:
        caption = "The infection grows while Rt is above 1."
        if analysis.forced:
            caption = "Rt takes the rates of each moment, without events. It does not decide persistence."
        course.append(picture(lambda: draw(analysis, "rt"), caption))
    rest = [block for table in tables[split + 1 :] for block in _blocks(table)]
    sections = [Section(titles[0], threshold), Section(COURSE, course), Section("Long run", rest)]
    return Page(outline.title or outline.name, f"An analysis of the model {outline.name}", sections)


def _blocks(table: Table) -> list[Block]:
    def cell(content: str | Math) -> Cell:
        return Cell(content if isinstance(content, str) else typeset(content.latex, content.text))

    return [Heading(table.title), Grid((), [[cell(content) for content in row] for row in table.rows])]
