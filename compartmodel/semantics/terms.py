"""The sympy nodes that checked expressions use beside sympy's own.

A checked expression holds numbers, `pi`, `TIME`, a plain `Symbol` for each unstratified compartment,
parameter and input, the nodes below, arithmetic, `Piecewise` with relations and boolean operators, and the
functions of the language. Names from `define` are already replaced by what they stand for.
"""

import sympy as sp

TIME = sp.Symbol("t")


class Index(sp.Function):  # type: ignore[misc]
    """`Index(Str(variable), Str(stratum), size)`: runs over the positions 0 .. size - 1 of a stratum."""

    is_number = False
    is_integer = True

    @property
    def variable(self) -> str:
        return str(self.args[0])

    @property
    def stratum(self) -> str:
        return str(self.args[1])

    @property
    def size(self) -> int:
        return int(self.args[2])


class Cell(sp.Function):  # type: ignore[misc]
    """`Cell(Symbol(name), *positions)`: one cell of a stratified name. A position is an Index or Integer."""


class Over(sp.Function):  # type: ignore[misc]
    """`Over(body, index)`: the sum of `body` over an Index, which is in use nowhere around it."""


class New(sp.Function):  # type: ignore[misc]
    """`New(reference)`: the amount through a named flow or event in the reporting interval."""


class Total(sp.Function):  # type: ignore[misc]
    """`Total(reference)`: the amount through a named flow or event since t = 0."""


class Held(sp.Function):  # type: ignore[misc]
    """`Held(value)`: the value itself, taken as a constant when generated code differentiates."""


def index(variable: str, stratum: str, size: int) -> Index:
    return Index(sp.core.symbol.Str(variable), sp.core.symbol.Str(stratum), size)


def reference(name: str, positions: tuple[sp.Expr, ...] = ()) -> sp.Expr:
    """A Symbol, or a Cell where there are positions."""
    return Cell(sp.Symbol(name), *positions) if positions else sp.Symbol(name)


def parts(target: sp.Expr) -> tuple[str, tuple[sp.Expr, ...]]:
    """The name and the positions of a reference."""
    if isinstance(target, Cell):
        return target.args[0].name, tuple(target.args[1:])
    return target.name, ()
