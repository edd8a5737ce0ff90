"""Who is infected and what infects them, found from what a model does and not from how it is typed."""

from dataclasses import dataclass

from compartmodel.core.arrays import Flags, Ints

# Numbers and formulas share what is here, and the numbers must not import sympy.
BARELY_INFECTED = 1e-30  # puts min(I, c) and `I > 0` on the branch that an outbreak starts on


@dataclass(frozen=True)
class Classification:
    """Arrays marked *fluxes* have an entry for each cell of each transition; the others for each state."""

    new: Flags  # fluxes: the new infections
    births: Flags  # fluxes: what else the infected add to their own kind; it counts as new only if it must
    cases: Flags  # fluxes: people being infected, whether or not they will transmit
    susceptible: Flags
    hosts: Flags
    consumers: Flags  # other species that were not taken for infections
    downstream: Flags  # the uninfected compartments that infection fills
    population: Ints  # a label shared by the compartments that exchange members
    strains: tuple[Ints, ...]
    partial: bool  # `infected:` lists only part of a cycle of transmission
