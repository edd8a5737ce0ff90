"""Generated source as Python functions, to be run by NumPy or compiled."""

import pkgutil
from dataclasses import dataclass
from typing import Any

from compartmodel.runtime import lanes


@dataclass(frozen=True)
class CFunction:
    """A function with no packed version. Compiled code calls the C library's for each lane in turn."""

    name: str
    numpy: str  # 'module:name' of what stands for it when nothing is compiled

    def __call__(self, *arguments: lanes.Lanes) -> Any:
        return pkgutil.resolve_name(self.numpy)(*arguments)


def generated_functions(source: str) -> dict[str, Any]:
    """Generated source as Python functions. It holds numbers and names of our own, never a user's text."""
    namespace = {**vars(lanes), "CFunction": CFunction, "__name__": "generated"}
    exec(compile(source, "<generated>", "exec"), namespace)
    return namespace
