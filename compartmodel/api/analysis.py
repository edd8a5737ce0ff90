"""An analysis as users hold it. Each method imports what it needs, so that no command pays for the others."""

import os
from typing import TYPE_CHECKING, Any

from compartmodel.analysis.result import Findings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Analysis(Findings):
    """What `Model.analyze` finds. Whatever is undefined is None, with the reason among the `notes`.

    Attributes
    ----------
    r0 : float or None
        The basic reproduction number.
    r0_formula : sympy.Expr or None
        The same in the model's parameters.
    r0_periodic : float or None
        The threshold of a model with seasons or repeated events.
    infected : tuple of str
        The infected compartments.
    disease_free : dict or None
        The disease-free equilibrium.
    herd_immunity : float or None
        The herd immunity threshold.
    growth_rate : float or None
        The initial exponential growth rate; see also `doubling_time`.
    elasticities : dict
        Those of R0 to each parameter.
    equilibria : tuple
        Each with its `kind`, `state`, `eigenvalues` and `stability`.
    peak : dict
        The `time`, `value` and `date` of each peak.
    final : dict or None
        The final state.
    ever_infected : float or None
        The attack rate.
    notes : tuple of str
        What was assumed, and why a result is missing.
    """

    def to_dict(self) -> dict[str, Any]:
        """What `analyze --json` prints."""
        from compartmodel.output.text.analysis_json import as_dict

        return as_dict(self)

    def to_latex(self) -> str:
        """The equations, the Jacobian, R0 and the other formulas, for a document that uses amsmath."""
        from compartmodel.output.text.analysis_page import as_latex

        return as_latex(self)

    def plot(
        self,
        picture: str = "course",
        ax: "Axes | None" = None,
        *,
        axes: tuple[str, str] | str | None = None,
        vary: tuple[str, float, float] | str | None = None,
    ) -> "Axes":
        """Draw the `course`, `rt`, `phase` (of `axes`), `bifurcation` (along `vary`) or `diagram`."""
        from compartmodel.output.plots.analysis.pictures import draw

        return draw(self, picture, ax, axes, vary)

    def report(self, path: "str | os.PathLike[str]") -> None:
        """Write it all as one HTML page."""
        from compartmodel.output.report.writing import write_result

        write_result(self, path)

    def __repr__(self) -> str:
        from compartmodel.output.text.analysis_page import as_text

        return as_text(self)

    def _repr_markdown_(self) -> str:
        from compartmodel.output.notebook import picture_tag
        from compartmodel.output.text.analysis_page import as_markdown

        picture = (
            picture_tag(self.plot, "The course of the run") if self.peak or self.final or self.cycle else ""
        )
        return f"{as_markdown(self)}\n\n{picture}"
