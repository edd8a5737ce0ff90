"""The RK4 kernel's share of the core's peak floating-point rate."""

import ctypes
import re
from collections.abc import Callable
from functools import partial

import llvmlite.binding as llvm
import numpy as np

import compartmodel as cm
from benchmarks import reference
from benchmarks.constants import DAYS, SEIR_START
from benchmarks.contest import best_seconds
from benchmarks.findings import Findings, Target, figure, paragraphs, table
from compartmodel.compiler.methods import MethodKind
from compartmodel.compiler.program import STEP, STEPS, TIME, ProgramSpec
from compartmodel.runtime import processor
from compartmodel.runtime.generated import generated_functions
from compartmodel.runtime.lanes import WIDTH
from compartmodel.runtime.llvm.assemble import assembly
from compartmodel.solvers.ode.workspace import new_run

# Of one RK4 step of SEIR, with a fused multiply-add as two. Four times the rates, at 4 products and 2
# differences; three probes of S, E and I; and four slopes added to each of the four compartments.
OPERATIONS = 4 * 6 + 3 * 3 * 2 + 4 * 4 * 2
CHAINS = 12  # of multiply-adds that do not wait for each other; two units of latency 4 need 8


def multiply_add_loop(width: int) -> Callable[[int], None]:
    """Machine code that does nothing but CHAINS multiply-adds of so many numbers, again and again."""
    vector, chains = f"<{width} x double>", range(CHAINS)
    lines = [
        f"declare {vector} @llvm.fmuladd.v{width}f64({vector}, {vector}, {vector})",
        "define void @loop(i64 %count, ptr %memory) {",
        "entry:",
        *(
            f"%{name} = load volatile {vector}, ptr %memory, align 8"
            for name in ("a", "b", *(f"s{n}" for n in chains))
        ),
        "br label %again",
        "again:",
        "%done = phi i64 [0, %entry], [%next, %again]",
        *(f"%x{n} = phi {vector} [%s{n}, %entry], [%y{n}, %again]" for n in chains),
        *(
            f"%y{n} = call {vector} @llvm.fmuladd.v{width}f64({vector} %a, {vector} %x{n}, {vector} %b)"
            for n in chains
        ),
        "%next = add i64 %done, 1",
        "%more = icmp slt i64 %next, %count",
        "br i1 %more, label %again, label %end",
        "end:",
        *(f"store volatile {vector} %y{n}, ptr %memory, align 8" for n in chains),
        "ret void",
        "}",
    ]
    machine = processor.target_machine()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly("\n".join(lines)), machine)
    engine.finalize_object()

    def loop(count: int) -> None:
        function = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_void_p)(
            engine.get_function_address("loop")
        )
        memory = np.full(width, 0.5)
        function(count, memory.ctypes.data)

    return loop


def _peak_rate(budget: float, count: int = 5_000_000) -> float:
    loops = {width: partial(multiply_add_loop(width), count) for width in (2, 4, 8)}
    return max(2 * CHAINS * width * count / best_seconds(loop, budget) for width, loop in loops.items())


def _step_seconds(model: cm.Model, budget: float, steps: int = 500_000) -> float:
    """For one run's step, in one long call of the generated kernel."""
    program, values = model.blueprint.program(ProgramSpec()), np.array(model.blueprint.outline.defaults)
    run = new_run(program, values, MethodKind.FIXED, np.zeros(1, dtype=np.int64))
    start, step = map(ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p), (run.start, run.step))

    def work() -> None:
        run.given[:] = values[list(program.given), None]
        start(run.work.ctypes.data, run.constants.ctypes.data)
        run.work[TIME], run.work[STEP], run.work[STEPS] = 0.0, DAYS / steps, steps
        step(run.work.ctypes.data, run.constants.ctypes.data)

    seconds = best_seconds(work, budget)
    np.testing.assert_allclose(run.state.T, reference.seir_runs(SEIR_START[None])[[0] * WIDTH, -1], rtol=1e-8)
    return seconds / (steps * WIDTH)


def peak(quick: bool) -> Findings:
    model, budget = cm.load("seir"), 0.1 if quick else 1.0
    seconds, most = _step_seconds(model, budget), _peak_rate(budget)
    code = assembly({"step": generated_functions(model.blueprint.program(ProgramSpec()).source)["step"]})
    packed, single = (len(re.findall(rf"\bv?(?:f\w+|add|sub|mul|div){kind}d\b", code)) for kind in "ps")
    share = OPERATIONS / seconds / most
    text = (
        f"One RK4 step of SEIR needs {OPERATIONS} floating-point operations, with a multiply-add as two. "
        "The generated kernel is called directly, with no output and no check. The peak is that of a loop "
        "of independent multiply-adds at the best vector width, which lone products and differences "
        "cannot reach."
    )
    rows = [
        ("A step of one run, ns", figure(1e9 * seconds)),
        ("The kernel, GFLOP/s", figure(OPERATIONS / seconds / 1e9)),
        ("The core's peak, GFLOP/s", figure(most / 1e9)),
        ("Share of the peak", f"{share:.0%}"),
    ]
    targets = []
    if packed or single:  # the names are those of x86
        measured = f"{packed} packed instructions, {single} scalar; {share:.0%} of the core's peak rate"
        targets.append(Target("The RK4 kernel", "packed vector arithmetic", measured, packed > 10 * single))
    return Findings("The RK4 kernel", paragraphs(text, table(("Measure", "Value"), rows)), targets)
