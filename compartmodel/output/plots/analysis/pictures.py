"""The pictures of an analysis, by name."""

from matplotlib.axes import Axes

from compartmodel.analysis.result import Findings
from compartmodel.core.errors import OptionError
from compartmodel.core.wording import suggest
from compartmodel.output.plots.analysis.bifurcation import plot_bifurcation
from compartmodel.output.plots.analysis.course import plot_course, plot_rt
from compartmodel.output.plots.analysis.phase import plot_phase
from compartmodel.output.plots.flow_diagram.drawing import plot_diagram


def draw(
    analysis: Findings,
    picture: str,
    ax: Axes | None = None,
    axes: tuple[str, str] | str | None = None,
    vary: tuple[str, float, float] | str | None = None,
) -> Axes:
    painters = {
        "course": lambda: plot_course(analysis, ax),
        "rt": lambda: plot_rt(analysis, ax),
        "phase": lambda: plot_phase(analysis, axes, ax),
        "bifurcation": lambda: plot_bifurcation(analysis, vary, ax),
        "diagram": lambda: plot_diagram(analysis.blueprint, ax),
    }
    if picture not in painters:
        raise OptionError(f"There is no picture '{picture}'. {suggest(picture, painters)}")
    return painters[picture]()
