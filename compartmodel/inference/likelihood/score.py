"""A kernel for each observation family, so that a fit compiles only the families that it uses."""

from collections.abc import Callable

from compartmodel.compiler.program import ARGUMENTS_PER_OBSERVATION
from compartmodel.inference.likelihood import families
from compartmodel.inference.likelihood.families import KNOWN_SLOTS
from compartmodel.inference.likelihood.kernel import (
    ABOUT_BOTH,
    ABOUT_FIRST,
    ABOUT_SECOND,
    BY_FIRST,
    BY_SECOND,
    COUNT,
    DENSITY,
    DEVIATIONS,
    IMPOSSIBLE_AT,
    SIZE,
    SQUARES,
    SURPRISE,
    Likelihood,
    arguments_of,
)
from compartmodel.runtime.lanes import Lanes, Mask, Slots, absolute, after, anywhere, inline, local, where


def _kernel(
    terms: Callable[[Lanes, Lanes, Slots, bool], families.Terms], know: Callable[[Slots], None]
) -> Callable[[Likelihood], None]:
    def weigh(fit: Likelihood) -> None:
        """Set the block's factors for one cell, and add to that cell's tallies."""
        cell, first, n = fit.cursor[0], fit.cursor[1], fit.run.directions
        family, sums = fit.family[cell], after(fit.sums, cell * fit.stride)
        a, b = arguments_of(fit, cell)
        factors, known = fit.block, local(KNOWN_SLOTS)
        for row in range(first, first + fit.cursor[2]):
            place = row * fit.cells + cell
            y = fit.values[place]
            present = y == y
            if row == first or anywhere(b[0] != known[0]):
                known[0] = b[0]
                know(known)
            density, by_a, by_b, about_a, about_both, about_b, surprise, impossible = terms(
                y, a[0], known, fit.complete
            )
            # A lane without a value adds exactly nothing, whatever its model gives there.
            sums[DENSITY] += where(present, density, 0.0)
            factors[BY_FIRST], factors[ABOUT_FIRST] = where(present, by_a, 0.0), where(present, about_a, 0.0)
            if fit.varied[cell]:
                factors[BY_SECOND] = where(present, by_b, 0.0)
                factors[ABOUT_BOTH] = where(present, about_both, 0.0)
                factors[ABOUT_SECOND] = where(present, about_b, 0.0)
            for j in range(1, 1 + n if anywhere(~present) else 1):
                a[j], b[j] = where(present, a[j], 0.0), where(present, b[j], 0.0)
            if fit.complete or family == families.LEAST_SQUARES:
                expected = a[0] * b[0] if family == families.BINOMIAL else a[0]
                _tally(sums, y, expected, surprise, impossible, fit.times[row])
            if fit.keeps:
                fit.arguments[ARGUMENTS_PER_OBSERVATION * place] = a[0]
                fit.arguments[ARGUMENTS_PER_OBSERVATION * place + 1] = b[0]
            factors, a, b = after(factors, fit.row_size), after(a, fit.row_size), after(b, fit.row_size)

    weigh.__name__ = terms.__name__
    return weigh


@inline
def _tally(sums: Slots, y: Lanes, expected: Lanes, surprise: Lanes, impossible: Mask, time: Lanes) -> None:
    present = y == y
    residual = where(present, y - expected, 0.0)
    sums[COUNT] += where(present, 1.0, 0.0)
    sums[SQUARES] += residual * residual
    sums[DEVIATIONS] += absolute(residual)
    sums[SURPRISE] += where(present, surprise, 0.0)
    sums[SIZE] = where(absolute(y) > sums[SIZE], absolute(y), sums[SIZE])
    sums[IMPOSSIBLE_AT] = where(
        present & impossible & (time < sums[IMPOSSIBLE_AT]), time, sums[IMPOSSIBLE_AT]
    )


KERNELS = {
    families.LEAST_SQUARES: _kernel(families.least_squares, families.as_given),
    families.NORMAL: _kernel(families.normal, families.know_sd),
    families.LOGNORMAL: _kernel(families.lognormal, families.know_sd),
    families.POISSON: _kernel(families.poisson, families.as_given),
    families.NEGBINOMIAL: _kernel(families.negbinomial, families.know_size),
    families.BINOMIAL: _kernel(families.binomial, families.as_given),
}
