"""A model's structure, derived once and cached so that later calls need no sympy, and a run's start."""

import weakref
from typing import TYPE_CHECKING

import numpy as np

from compartmodel.analysis.structure.records import FlowNetwork, InfectionModel
from compartmodel.core.arrays import Floats
from compartmodel.loading.blueprint import Blueprint, remembered
from compartmodel.runs.values import resolved

if TYPE_CHECKING:
    from compartmodel.symbolic.transmission.structure import Transmission

# These hold sympy's expressions, so they stay out of the disk cache.
_transmissions: "weakref.WeakKeyDictionary[Blueprint, Transmission]" = weakref.WeakKeyDictionary()


def transmission_of(blueprint: Blueprint) -> "Transmission":
    from compartmodel.symbolic.transmission.structure import transmission

    if blueprint not in _transmissions:
        _transmissions[blueprint] = transmission(blueprint.system)
    return _transmissions[blueprint]


@remembered
def infection_of(blueprint: Blueprint) -> InfectionModel | None:
    """None when the model has no infected compartments."""
    from compartmodel.analysis.structure.building import build_infection

    return build_infection(transmission_of(blueprint))


@remembered
def network_of(blueprint: Blueprint) -> FlowNetwork:
    from compartmodel.analysis.structure.building import build_network

    return build_network(transmission_of(blueprint))


def first_row(blueprint: Blueprint, values: Floats | None) -> Floats:
    return np.array([blueprint.outline.defaults], dtype=float) if values is None else values[:1]


def initial_states(blueprint: Blueprint, values: Floats) -> Floats:
    return resolved(blueprint, values)[:, len(blueprint.outline.parameters) :]


def change_times(blueprint: Blueprint, values: Floats) -> Floats:
    """(runs, changes): the times of events, switches and the ends of inputs; 0 for those that never come."""
    formulas = network_of(blueprint).change_times
    found = np.zeros((len(values), 1)) if formulas is None else formulas.evaluate(values)
    return np.where(np.isfinite(found) & (found > 0), found, 0.0)
