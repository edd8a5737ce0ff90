"""Why a model with seasons or repeated events can lack R0_periodic, and what is said of its frozen R0."""

import enum


class Reason(enum.Enum):
    INCOMMENSURATE = (
        "the model repeats with several periods that have no common multiple within reach, so it has no one "
        "cycle. Make them fit, as with 364 days and 7"
    )
    TREND = (
        "the rates follow a trend and never repeat, so the model has no cycle. "
        "Set the trend to 0, or let it end"
    )
    NO_INFECTIONS = (
        "the model has no new infections. Name the infected compartments under 'infected:', "
        "or the new infections under 'infections:'"
    )
    IMPORTATION = (
        "infections arrive even when nobody is infected (importation), so there is no disease-free cycle. "
        "Set the importation to 0 to get the threshold of local transmission"
    )
    NO_CYCLE = (
        "no cycle of the model's period was found on which the population settles with nobody infected. "
        "It may grow without limit, have a rhythm of its own, or switch on a condition on the state"
    )
    NO_SUSCEPTIBLES = (
        "with nobody infected, the susceptibles of a population run out in the end, as when it dies out or "
        "is vaccinated for good"
    )
    NOT_FINITE = (
        "a rate has no finite slope on the disease-free cycle, as with I^p for p < 1 or a division by 0"
    )
    NEGATIVE = (
        "a rate of new infections, or of passage between infected compartments, is negative for part of "
        "the cycle, as with an amplitude above 1"
    )
    NO_EXIT = (
        "some of the infected never leave the infected compartments, or multiply there without new "
        "infections. Add recovery or death, or check 'infections:'"
    )
    UNRESOLVED = (
        "it does not converge as the cycle is cut into shorter steps. "
        "Look for a very narrow pulse, or a condition on the state"
    )
    UNCONFIRMED = (
        "a small infection does not grow or fade over the cycle as F and V say it should. "
        "Check 'infected:' and 'infections:'"
    )
    TOO_LARGE = "the model has too many compartments, or switches too often, for its cycle to be computed"

    @property
    def sentence(self) -> str:
        return f"R0_periodic is not defined: {self.value}."


class FrozenR0(enum.Enum):
    """What becomes of the R0 of a forced run, which is that of its rates frozen at the start."""

    SHOWN = (
        "R0 is that of the rates frozen at the start of infection, without events. "
        "It is no threshold for persistence."
    )
    UNDEFINED = (
        "R0 is not defined for the rates frozen at the start, without events. R0_periodic is the threshold."
    )
    WITHHELD = (
        "R0 is left out. With the rates frozen at the start and without events it would be {r0:.7g}, which "
        "is no threshold: over whole periods a small infection {fate}, as R0_periodic = {periodic:.7g} shows."
    )

    def sentence(self, r0: float, periodic: float) -> str:
        return self.value.format(r0=r0, periodic=periodic, fate="spreads" if periodic > 1 else "dies out")
