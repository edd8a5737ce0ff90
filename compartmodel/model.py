"""A released import path, which scripts and pickles of format 1 name."""

from compartmodel.api import migration
from compartmodel.api.model import Model, compare, load, parse, simulate

__all__ = ["Model", "compare", "load", "parse", "simulate"]

migration.install()
