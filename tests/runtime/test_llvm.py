"""The machine code itself."""

import platform
import re
import subprocess
import sys

import pytest

import compartmodel as cm
from compartmodel.compiler.program import ProgramSpec
from compartmodel.distributions.poisson import POISSON
from compartmodel.inference.objective.score import score_kernel
from compartmodel.runtime.generated import generated_functions

pytestmark = pytest.mark.compiles


def step_of(spec):
    return generated_functions(cm.load("seir").blueprint.program(spec).source)["step"]


KERNELS = {
    "a run's step": lambda: step_of(ProgramSpec()),
    "a fit's step": lambda: step_of(ProgramSpec(fitted=("beta", "gamma", "I0"))),
    "a likelihood": lambda: score_kernel("poisson", POISSON.density, 1),
}


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.parametrize("kernel", KERNELS)
def test_arithmetic_is_packed(kernel):
    from compartmodel.runtime.llvm.assemble import assembly

    text = assembly({"kernel": KERNELS[kernel]()})
    packed, scalar = (len(re.findall(rf"\bv?(?:fn?m(?:add|sub)\d+|mul|div){kind}d\b", text)) for kind in "ps")
    assert packed > 50
    assert scalar == 0
    assert not re.search(r"\$(log|exp)\b", text)


@pytest.mark.parametrize("users_first", [True, False])
def test_a_users_own_numba_code_works_beside_ours(users_first, tmp_path, monkeypatch):
    theirs = "import numba, numpy as np; print(numba.njit(lambda x: x.sum() + min(1, 2))(np.ones(3)))"
    ours = (
        "import compartmodel as cm; model = cm.parse('compartments:\\n X = 0\\nflows:\\n -> X @ 2')\n"
        "print(model.simulate_array([2.0]).round(9).item())"
    )
    monkeypatch.setenv("COMPARTMODEL_CACHE", str(tmp_path))
    script = "\n".join((theirs, ours) if users_first else (ours, theirs))
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert result.stdout.split() == ["4.0", "4.0"]
