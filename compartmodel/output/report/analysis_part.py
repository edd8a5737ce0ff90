"""An analysis on a page: R0 with its working, the course of the run, and the equilibria."""

from dataclasses import replace

from compartmodel.analysis.result import Findings
from compartmodel.output.document import Block, Notice, Page, Section
from compartmodel.output.plots.analysis.course import plot_course, plot_rt
from compartmodel.output.report.blocks import picture
from compartmodel.output.text.analysis_sections import analysis_sections
from compartmodel.output.wording import title_or_name


def analysis_page(analysis: Findings) -> Page:
    outline, parts = analysis.blueprint.outline, analysis_sections(analysis)
    notes = [Notice("Notes", analysis.notes, "note")] if analysis.notes else []
    reproduction = replace(parts.reproduction, blocks=[*parts.reproduction.blocks, *notes, *parts.working])
    course: list[Block] = [picture(lambda: plot_course(analysis), "The compartments over time.")]
    course += parts.course.blocks
    if analysis.r0 is not None or analysis.r0_periodic is not None:
        caption = "The infection grows while the effective reproduction number, Rt, is above 1."
        if analysis.forced:
            caption = "Rt takes the rates at each time, without events. It does not decide persistence."
        course.append(picture(lambda: plot_rt(analysis), caption))
    sections = [reproduction, replace(parts.course, blocks=course), Section("Long run", parts.long_run)]
    return Page(title_or_name(outline), [f"An analysis of the model {outline.name}"], sections)
