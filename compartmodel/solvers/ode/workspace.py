"""Setting up the memory and machine code of a `Run`."""

import enum

import numpy as np

from compartmodel.compiler.program import Program
from compartmodel.core.arrays import Floats, Ints
from compartmodel.runtime import loader
from compartmodel.runtime.lanes import Slots
from compartmodel.runtime.records import integers, slots
from compartmodel.solvers.ode import dormand_prince, step_control, stiff
from compartmodel.solvers.ode.integrator import CONTROL_SLOTS, Run, Switches


class Method(enum.IntEnum):
    """In the order in which `auto` turns to them."""

    FIXED = 0  # the program's own `step`: RK4 or Euler
    RK45 = 1
    STIFF = 2


ADAPTIVE = {Method.RK45: dormand_prince, Method.STIFF: stiff}
MOST_ATTEMPTS = 2e6


def region(program: Program, work: Slots, name: str) -> Slots:
    first, count = program.regions[name]
    return work[first : first + count]


def entry_points(program: Program) -> dict[str, int]:
    """The machine code of the functions that fixed steps need."""
    names = ["start", "step"]
    names += ["derive", "sense", "jump"] if program.least else []
    names += ["observe"] if program.varied else []
    return loader.model_addresses(program.source, tuple(names))


def new_run(
    program: Program,
    values: Floats,
    method: Method,
    halt: Ints,
    budget: float = MOST_ATTEMPTS,
) -> Run:
    """`values` is any one run's, for the matrices that all the runs share."""
    code = entry_points(program)
    adaptive = ADAPTIVE.get(method)
    travels = bool(adaptive or program.least)
    if adaptive and "derive" not in code:
        code = code | loader.model_addresses(program.source, ("derive",))
    shared = (
        loader.addresses("the handling of switches and step sizes", step_control.prepare, step_control.travel)
        if travels
        else (0, 0)
    )
    work = slots(program.slots)
    size, switches = program.regions["state"][1], len(program.least)
    return Run(
        work=work,
        constants=np.concatenate([program.table, values[list(program.shared)]]),
        control=slots(CONTROL_SLOTS),
        **{name: region(program, work, name) for name in ("given", "state", "probe", "slope")},
        backup=slots(size * travels),
        error=slots(program.primal * travels),
        scratch=slots(adaptive.scratch_slots(size, program.primal) if adaptive else 0),
        columns=integers(program.given),
        given_count=len(program.given),
        size=size,
        primal=program.primal,
        directions=program.directions,
        origins=integers(program.origins),
        courses=integers(program.courses),
        switches=Switches(
            count=switches,
            any_watched=any(program.watched),
            **{
                name: region(program, work, name)
                for name in ("mode", "guard", "rate", "drift", "fired", "shift")
            },
            before=slots(2 * switches),
            least=np.array(program.least),
            most=np.array(program.most),
            fires=integers(program.fires),
            watched=integers(program.watched),
            sense=code.get("sense", 0),
            jump=code.get("jump", 0),
        ),
        order=adaptive.ORDER if adaptive else 0.0,
        budget=budget,
        halt=halt,
        start=code["start"],
        step=code["step"],
        derive=code.get("derive", 0),
        attempt=loader.addresses(f"the {method.name.lower()} method", adaptive.attempt)[0] if adaptive else 0,
        prepare=shared[0],
        travel=shared[1],
    )
