"""Generated source as Python functions, to be run by NumPy or compiled."""

from typing import Any

from compartmodel.runtime import lanes


def generated_functions(source: str) -> dict[str, Any]:
    """Generated source as Python functions. It holds numbers and names of our own, never a user's text."""
    namespace = {**vars(lanes), "__name__": "generated"}
    exec(compile(source, "<generated>", "exec"), namespace)
    return namespace
