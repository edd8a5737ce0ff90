import re
import warnings

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import compartmodel as cm
from compartmodel.loading import checking, sources
from compartmodel.semantics.terms import TIME
from compartmodel.symbolic.flat import flatten


def solve(path, names, times):
    """The values of some names in an unstratified model, by SciPy, so that nothing is compiled."""
    checked = checking.check(sources.find(path))
    flat = flatten(checked.system)

    def with_parameters(expression):
        while expression.free_symbols & flat.parameters.keys():
            expression = expression.xreplace(flat.parameters)
        return sp.sympify(expression)

    def function(expressions):
        return sp.lambdify(
            [TIME, flat.states], [with_parameters(e) for e in expressions], "math", dummify=True
        )

    due = []
    for event in checked.system.events:
        for time in event.times:
            first = float(with_parameters(time))
            step = float(with_parameters(event.period)) if event.period else 2 * times[-1] + 1
            due += [(moment, event) for moment in np.arange(first, times[-1] + 1e-9, step)]
    rates, outputs = function(flat.odes.values()), function([checked.expression(name) for name in names])
    state, now, rows = np.array([float(with_parameters(value)) for value in flat.initial.values()]), 0.0, []
    for moment, event in sorted(due + [(time, None) for time in times], key=lambda stop: stop[0]):
        if moment > now:
            state = solve_ivp(rates, (now, moment), state, "LSODA", rtol=1e-11, atol=1e-20).y[:, -1]
            now = moment
        if event is None:
            rows.append(outputs(now, state))
        else:
            state[flat.states.index(event.target)] = function([event.amount])(now, state)[0]
    return np.array(rows, dtype=float)


@pytest.fixture
def by_scipy():
    return solve


def document(
    species="",
    parameters="",
    reactions=(),
    rules=(),
    events=(),
    functions=(),
    volume=1,
    level=(3, 2),
    edit=None,
):
    """SBML from a shorthand.

    Species: `A=1` is an amount, `[A]=1` a concentration, and `$A=1` a boundary species.
    Reactions: `id: A + 2 B -> C; law; local=1`. Rules: `x = f`, `x' = f`, and `x0 := f` at the start.
    Events: `(trigger, "x = f; y = g")`, and then a dict of options if there are any.
    """
    libsbml = pytest.importorskip("libsbml")
    made = libsbml.SBMLDocument(*level)
    model, math = made.createModel("test"), libsbml.parseL3Formula

    def fill(element, **attributes):
        for name, value in attributes.items():
            getattr(element, f"set{name}")(value)
        return element

    for name, body in (function.split(" = ") for function in functions):
        fill(model.createFunctionDefinition(), Id=name, Math=math(body))
    fill(model.createCompartment(), Id="town", Size=volume, SpatialDimensions=3, Constant=True)
    for name, value in (entry.split("=") for entry in species.split()):
        start = {"InitialConcentration" if "[" in name else "InitialAmount": float(value)}
        fill(model.createSpecies(), Id=name.strip("$[]"), Compartment="town", Constant=False, **start,
             HasOnlySubstanceUnits="[" not in name, BoundaryCondition="$" in name)  # fmt: skip
    for name, _, value in (entry.partition("=") for entry in parameters.split()):
        fill(model.createParameter(), Id=name, Constant=False, **({"Value": float(value)} if value else {}))
    for text in reactions:
        key, sides, law, *local = re.split("[:;] ", text)
        reaction = fill(model.createReaction(), Id=key, Reversible=False, Fast=False)
        for side, create in zip(
            sides.split("->"), (reaction.createReactant, reaction.createProduct), strict=True
        ):
            for count, name in re.findall(r"([\d.]+ )?(\w+)", side):
                fill(create(), Species=name, Stoichiometry=float(count or 1), Constant=True)
        kinetics = fill(reaction.createKineticLaw(), Math=math(law))
        for name, value in (entry.split("=") for entry in local):
            create = kinetics.createLocalParameter if level[0] == 3 else kinetics.createParameter
            fill(create(), Id=name, Value=float(value))
    for name, sign, body in (rule.split(" ", 2) for rule in rules):
        if sign == ":=":
            fill(model.createInitialAssignment(), Symbol=name, Math=math(body))
        elif name == "0":
            fill(model.createAlgebraicRule(), Math=math(body))
        else:
            create = model.createRateRule if name.endswith("'") else model.createAssignmentRule
            fill(create(), Variable=name.rstrip("'"), Math=math(body))
    for number, (trigger, assignments, *more) in enumerate(events):
        options = more[0] if more else {}
        event = fill(
            model.createEvent(), Id=f"e{number}", UseValuesFromTriggerTime=options.get("early", True)
        )
        fill(event.createTrigger(), Math=math(trigger), InitialValue=options.get("initial", True),
             Persistent=options.get("persistent", True))  # fmt: skip
        for part in {"delay", "priority"} & options.keys():
            getattr(event, f"create{part.title()}")().setMath(math(options[part]))
        for name, body in (assignment.split(" = ") for assignment in assignments.split("; ")):
            fill(event.createEventAssignment(), Variable=name, Math=math(body))
    if edit:
        edit(model)
    return libsbml.writeSBMLToString(made)


@pytest.fixture
def sbml(tmp_path):
    def write(*arguments, **options):
        path = tmp_path / "model.xml"
        path.write_text(document(*arguments, **options), encoding="utf-8")
        return path

    return write


@pytest.fixture
def by_roadrunner():
    roadrunner = pytest.importorskip("roadrunner")

    def simulate(text, names, times):
        runner = roadrunner.RoadRunner(text)
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-16
        runner.integrator.maximum_num_steps = 200_000
        return np.array(runner.simulate(times=list(map(float, times)), selections=list(names)))

    return simulate


@pytest.fixture
def by_engine():
    def simulate(path, names, times):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cm.CompartmodelWarning)
            table = cm.load(path).simulate(times[-1], every=times[1] - times[0], columns=list(names))
        np.testing.assert_allclose(table.iloc[:, 0], times, rtol=1e-6)
        return table.iloc[:, -len(names) :].to_numpy()

    return simulate
