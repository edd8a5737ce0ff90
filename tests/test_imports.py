"""The package's layers: no module imports a later one or itself in a circle, even inside a function."""

import ast
import graphlib
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = [
    "core",
    "runtime",
    "distributions",
    "language",
    "semantics",
    "symbolic",
    "compiler",
    "solvers",
    "data",
    "sbml",
    "loading",
    "runs",
    "analysis",
    "simulation",
    "inference",
    "output",
    "api",
    "benchmark",
    "cli",
]
BARRED = {
    "core": {"sympy", "lark", "numba"},
    "language": {"sympy", "pandas", "numba"},
    "runtime": {"sympy", "pandas", "lark"},
    "distributions": {"sympy", "pandas", "lark", "numba"},
    "solvers": {"sympy", "pandas", "lark"},
    "data": {"sympy", "lark", "numba", *(f"compartmodel.{layer}" for layer in LAYERS[1:8])},
}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in sorted((ROOT / "compartmodel").rglob("*.py"))
}
# The package itself and its released import paths lie above every layer.
ENTRY_POINTS = {
    "compartmodel",
    *(f"compartmodel.{name}" for name in ("__main__", "errors", "model", "results")),
}


def imported(module):
    """Every import in a module: at the top, inside functions and for types alone."""
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            for alias in (alias for alias in node.names if alias.name != "__version__"):
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in MODULES else node.module


IMPORTS = {module: set(imported(module)) for module in MODULES if module not in ENTRY_POINTS}


def rank(module):
    return len(LAYERS) if module in ENTRY_POINTS else LAYERS.index(module.split(".")[1])


def test_every_module_is_in_a_layer():
    assert {module.split(".")[1] for module in IMPORTS} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_no_later_one(layer):
    faults = [
        f"{module} imports {name}"
        for module, names in IMPORTS.items()
        if rank(module) == LAYERS.index(layer)
        for name in names
        if (name in MODULES and rank(name) > rank(module))
        or any(f"{name}.".startswith(f"{package}.") for package in BARRED.get(layer, ()))
    ]
    assert faults == []


def test_no_modules_import_each_other_in_a_circle():
    order = list(graphlib.TopologicalSorter(IMPORTS).static_order())  # raises, and names the circle
    assert set(order) >= set(IMPORTS)


def test_no_two_classes_have_one_name():
    homes = defaultdict(list)
    for module, tree in MODULES.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


@pytest.mark.compiles
def test_a_repeated_fit_loads_nothing_slow():
    command = [sys.executable, "-X", "importtime", "-m", "compartmodel", "fit", "boarding_school"]
    for _ in range(2):
        result = subprocess.run(
            [*command, ROOT / "models" / "boarding_school.csv"], capture_output=True, text=True, check=True
        )
    packages = {line.rpartition("|")[2].strip().partition(".")[0] for line in result.stderr.splitlines()}
    assert "pandas" in packages
    assert not packages & {"sympy", "lark", "numba", "matplotlib", "jinja2"}
