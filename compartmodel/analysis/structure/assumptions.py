"""What a value of R0 can rest on, beyond the model itself."""

import enum


class Assumption(enum.IntFlag):
    FROZEN_RATES = enum.auto()
    SEEDED_LATER = enum.auto()
    NO_EVENTS = enum.auto()
    PASSING_MEASURES = enum.auto()
    GROWING = enum.auto()
    SHRINKING = enum.auto()
    IMPOSED_STATE = enum.auto()
    NO_IMMUNITY = enum.auto()
    INFECTED_FIXED = enum.auto()
    NO_SUSCEPTIBLES = enum.auto()
    NO_LINEAR_TERM = enum.auto()
    BIRTHS_AS_TRANSITIONS = enum.auto()
    BIRTHS_AS_INFECTIONS = enum.auto()
    ALTERNATES = enum.auto()
    IMPLICIT_SUSCEPTIBLES = enum.auto()
    NOT_CONSERVED = enum.auto()
    CONSUMERS = enum.auto()
    STRAINS = enum.auto()


FREEZING = Assumption.FROZEN_RATES | Assumption.NO_EVENTS
# These hold for any model of its kind, whatever the values.
ROUTINE = FREEZING | Assumption.ALTERNATES | Assumption.IMPLICIT_SUSCEPTIBLES
# These are about what counts as an infection, so Rt rests on them too.
ABOUT_RT = (
    Assumption.BIRTHS_AS_TRANSITIONS
    | Assumption.BIRTHS_AS_INFECTIONS
    | Assumption.ALTERNATES
    | Assumption.IMPLICIT_SUSCEPTIBLES
    | Assumption.NOT_CONSERVED
    | Assumption.CONSUMERS
    | Assumption.STRAINS
)

# The fields are filled by `caveats.assumption_notes`.
WORDING = {
    Assumption.FROZEN_RATES: "Rates that vary in time are taken at {time} for R0.",
    Assumption.SEEDED_LATER: "R0 is that of {time}, when infection first appears.",
    Assumption.NO_EVENTS: "R0 takes no account of events.",
    Assumption.PASSING_MEASURES: (
        "The disease-free state leaves out what does not last, such as a campaign or a spell of importation. "
        "For R0 after it, give the state under 'disease_free:'."
    ),
    Assumption.GROWING: (
        "With nobody infected the population grows without limit, in steady proportions. R0 is the threshold "
        "for the number infected; their share of the population needs a higher R0 to rise."
    ),
    Assumption.SHRINKING: (
        "With nobody infected the population dwindles, in steady proportions. R0 is the threshold for the "
        "number infected; their share of the population can rise at a lower R0."
    ),
    Assumption.IMPOSED_STATE: (
        "The state given under 'disease_free:' is not a stable equilibrium; R0 uses it all the same, and is "
        "a threshold only while that state lasts."
    ),
    Assumption.NO_IMMUNITY: (
        "R0 counts those who start immune as susceptible. For the reproduction number with them immune, see "
        "Rt at the start, or give the state under 'disease_free:'."
    ),
    Assumption.INFECTED_FIXED: "What 'disease_free:' gives to the infected is ignored, as they must be 0.",
    Assumption.NO_SUSCEPTIBLES: (
        "With nobody infected the susceptible compartments empty in the end, which makes R0 zero. "
        "For R0 before they do, give the state under 'disease_free:'."
    ),
    Assumption.NO_LINEAR_TERM: (
        "R0 is 0, as a single case leads to no others at the disease-free state. "
        "Many at once may still spread; see Rt."
    ),
    Assumption.BIRTHS_AS_TRANSITIONS: (
        "What the infected add to {born} without contact (births, or a pathogen's own growth) counts as a "
        "transition, and not as new infections. The other convention gives another R0 with the same "
        "threshold: for that, write {entered} under 'infections:'."
    ),
    Assumption.BIRTHS_AS_INFECTIONS: (
        "What the infected add to {born} without contact (births, or a pathogen's own growth) can sustain "
        "the infection alone, so it counts as new infections. For that convention at any values, write "
        "{entered} under 'infections:'."
    ),
    Assumption.ALTERNATES: (
        "Infection alternates between host and vector. R0 is the spectral radius, which is the square "
        "root of the Ross-Macdonald number{square}."
    ),
    Assumption.IMPLICIT_SUSCEPTIBLES: (
        "Some of the susceptible have no compartment, so inflows that grow with the infected and level off, "
        "like beta (N - I) I, were taken as new infections. 'infections:' can name others."
    ),
    Assumption.NOT_CONSERVED: (
        "No term moves the same amount from a susceptible to an infected compartment. Those taken to be "
        "infected are {infected}; if that is wrong, name them under 'infected:'."
    ),
    Assumption.CONSUMERS: (
        "{consumers} feeds on other compartments without gaining what they lose, so it is taken for another "
        "species and is present in the disease-free state. If it is infected, name it under 'infected:'."
    ),
    Assumption.STRAINS: (
        "{strains} can each spread without the others, and R0 is the largest of theirs. For one alone, with "
        "the others present, name its compartments under 'infected:'."
    ),
}
