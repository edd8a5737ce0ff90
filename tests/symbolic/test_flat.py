import sympy as sp

from compartmodel.loading import checking, sources
from compartmodel.symbolic.flat import flatten, written_out_size

AGES = """
strata:
  age = a, b
compartments:
  S[age] = N[age] - 1
  I[age] = [1, 0.5]
parameters:
  N[age] = 10
  C[age, age] = [[1, 2], [3, 4]]
flows:
  infection[i in age]: S[i] -> I[i] @ S[i] * sum(C[i, j] * I[j] / N[j] for j in age)
"""


def test_the_jacobians_of_sir():
    flat = flatten(checking.check(sources.find("sir")).system)
    S, I, beta, gamma, N = sp.symbols("S I beta gamma N")
    assert flat.jacobian == sp.Matrix(
        [[-beta * I / N, -beta * S / N, 0], [beta * I / N, beta * S / N - gamma, 0], [0, gamma, 0]]
    )
    assert flat.parameter_jacobian[1, :] == sp.Matrix([[S * I / N, -I, -beta * S * I / N**2, 0]])


def test_rows_of_a_contact_matrix_are_those_who_are_infected():
    flat = flatten(checking.check(sources.from_text(AGES)).system)
    Sa, Sb, Ia, Ib = flat.states
    assert [state.name for state in flat.states] == ["S[a]", "S[b]", "I[a]", "I[b]"]
    assert [value.subs(flat.parameters) for value in flat.initial.values()] == [9, 9, 1, sp.S.Half]
    assert flat.odes[Ia].subs(flat.parameters).expand() == Sa * Ia / 10 + Sa * Ib / 5
    assert flat.odes[Sb] == -flat.odes[Ib]
    assert [(flow.name, flow.levels, flow.source) for flow in flat.flows] == [
        ("infection", ("a",), Sa),
        ("infection", ("b",), Sb),
    ]


def test_the_written_out_size_grows_with_the_square_of_the_levels():
    def size(count):
        levels = ", ".join(f"n{n}" for n in range(count))
        text = AGES.replace("a, b", levels).replace("[1, 0.5]", "1").replace("[[1, 2], [3, 4]]", "1")
        return written_out_size(checking.check(sources.from_text(text)).system)

    assert 3.9 < size(200) / size(100) <= 4
