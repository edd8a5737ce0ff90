"""Why R0 can be undefined: the conditions of the next-generation method that a run may violate."""

import enum
from typing import SupportsInt


class Violation(enum.IntEnum):
    NONE = 0
    NO_INFECTED = enum.auto()
    NO_INFECTIONS = enum.auto()
    NO_EQUILIBRIUM = enum.auto()
    UNSTABLE = enum.auto()
    DIES_OUT = enum.auto()
    IMPORTATION = enum.auto()
    LEAKS = enum.auto()
    NOT_FINITE = enum.auto()
    NO_EXIT = enum.auto()
    NEGATIVE = enum.auto()
    NEGATIVE_TRANSITION = enum.auto()
    NOT_A_THRESHOLD = enum.auto()


# With these there is no disease-free state to show.
NO_STATE = (Violation.NO_EQUILIBRIUM, Violation.UNSTABLE, Violation.DIES_OUT, Violation.IMPORTATION)
# With these the infected compartments or the new infections are wrong, so Rt is too.
MISCLASSIFIED = (Violation.LEAKS, Violation.NOT_A_THRESHOLD)

REASONS = {
    Violation.NO_INFECTED: (
        "nothing in this model transmits: no compartment's members lead to more of their kind by contact. "
        "If something does, name the infected compartments under 'infected:'"
    ),
    Violation.NO_INFECTIONS: (
        "no flow or term leads from an uninfected compartment into an infected one. Under 'infections:', "
        "name the flows that are new infections, or give their rate, as in I = beta * S * I / N"
    ),
    Violation.NO_EQUILIBRIUM: (
        "with nobody infected, the population does not settle at a state of 0 or more in every compartment. "
        "Give the state to use under 'disease_free:'"
    ),
    Violation.UNSTABLE: (
        "with nobody infected, the population does not settle: its equilibrium does not attract, as when "
        "predators and prey cycle. Give the state to use under 'disease_free:'"
    ),
    Violation.DIES_OUT: (
        "with nobody infected, the population dies out or is empty. "
        "Add births, or give the state to use under 'disease_free:'"
    ),
    Violation.IMPORTATION: (
        "infections arrive even when nobody is infected (importation), so there is no disease-free state. "
        "Set the rate of importation to 0 to get the R0 of local transmission. If what arrives is not "
        "infection, name the infected compartments under 'infected:'"
    ),
    Violation.LEAKS: (
        "infection comes back from a compartment that was not taken to be infected, such as the latent, the "
        "infectious or those who relapse. Name all the infected compartments under 'infected:'"
    ),
    Violation.NOT_FINITE: (
        "a rate has no finite slope at the disease-free state, as with I^p for p < 1 or a division by 0. "
        "If a population is empty there, give its size under 'disease_free:'"
    ),
    Violation.NO_EXIT: (
        "some of the infected never leave the infected compartments, or multiply there without new "
        "infections, so one case causes infinitely many. Add recovery or death, or check 'infections:'"
    ),
    Violation.NEGATIVE: (
        "a rate of new infections is negative. Check the values, or name the true ones under 'infections:'"
    ),
    Violation.NEGATIVE_TRANSITION: (
        "one infected compartment takes from another that may be empty, so V has a positive entry off its "
        "diagonal. Check the signs of the rates, and 'infected:' and 'infections:'"
    ),
    Violation.NOT_A_THRESHOLD: (
        "the next-generation matrix disagrees with the growth of a small infection in the model itself. "
        "Name the infected compartments under 'infected:' and the new infections under 'infections:'"
    ),
}


def why_undefined(name: str, violation: SupportsInt) -> str:
    return f"{name} is not defined: {REASONS[Violation(int(violation))]}."
