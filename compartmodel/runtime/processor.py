"""The processor that kernels are compiled for."""

import functools
import os

import llvmlite.binding as llvm


@functools.cache
def identity() -> tuple[str, str, str]:
    """The platform, the processor's name and its features. numba's overrides are honoured."""
    name = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        try:
            features = "" if name else llvm.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot list them on every platform
            features = ""
    return llvm.get_process_triple(), name or llvm.get_host_cpu_name(), features


def target_machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name, features = identity()
    target = llvm.Target.from_triple(triple)
    # The relocation models that numba's own just-in-time compiler uses.
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(
        name, features, opt=2, reloc=relocation, codemodel="jitdefault", jit=True
    )
