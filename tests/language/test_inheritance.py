import pytest

from compartmodel.core.errors import ModelError
from compartmodel.loading import checking, sources

BASE = """model base "The base"
time week from 2020-01-01
strata:
  age = child, adult
compartments:
  S = 99
  I = 1
  X[age] = 1
  X[adult] = 2
parameters:
  beta = 0.4 fit "transmission rate"
  gamma = 0.1
flows:
  infection: S -> I @ beta * S * I
  recovery: I -> @ gamma * I
  X[age] -> @ X[age]
infected:
  S, I
"""


@pytest.fixture
def variant(tmp_path):
    (tmp_path / "base.cm").write_text(BASE)

    def check(text):
        (tmp_path / "variant.cm").write_text(f'model variant extends "base.cm"\n{text}')
        return checking.check(sources.find(tmp_path / "variant.cm")).system

    return check


def test_a_replacement_keeps_its_place_and_an_addition_follows(variant):
    system = variant("parameters:\n omega = 7 days\n beta = 0.2\nflows:\n infection: S -> I @ omega * S")
    assert [(p.name, p.numbers) for p in system.parameters] == [
        ("beta", (0.2,)),
        ("gamma", (0.1,)),
        ("omega", (1,)),
    ]
    assert [(flow.name, str(flow.rate)) for flow in system.flows[:2]] == [
        ("infection", "S*omega"),
        ("recovery", "I*gamma"),
    ]
    assert (system.parameters[0].fit, system.parameters[0].description) == (None, "transmission rate")
    assert (system.name, system.clock.unit) == ("variant", "week")


def test_a_parameter_can_become_a_definition(variant):
    system = variant("define:\n beta = 2 * t")
    assert [p.name for p in system.parameters] == ["gamma"]
    assert str(system.flows[0].rate) == "2*I*S*t"


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("compartments:\n X[child] = 5", (5, 2)),
        ("compartments:\n X[adult] = 5", (1, 5)),
        ("compartments:\n X[age] = 5", (5, 5)),
        ("remove X[adult]", (1, 1)),
        ("strata:\n age = child, teen, adult", (1, 1, 2)),
    ],
)
def test_cells_are_replaced_one_by_one(variant, text, numbers):
    assert variant(text).compartments[2].numbers == numbers


def test_remove_and_lists(variant):
    system = variant("remove recovery, gamma\ninfected:\n I")
    assert [flow.name for flow in system.flows] == ["infection", None]
    assert system.infected == ("I",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("remove recovry", "Did you mean 'recovery'"),
        ("remove gamma", r"base.cm:15:20: error: unknown name 'gamma'"),
        ("parameters:\n beta = 1\n beta = 2", "E202"),
        ("extends sir", "E107"),
    ],
)
def test_errors(variant, text, message):
    with pytest.raises(ModelError, match=message):
        variant(text)


def test_a_new_unit_of_time_is_flagged(variant):
    assert "W110" in variant("time day").warnings[0]
