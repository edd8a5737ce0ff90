"""A released import path, which scripts and pickles of format 1 name."""

from compartmodel.api import migration
from compartmodel.api.results import Comparison, FitResult

__all__ = ["Comparison", "FitResult"]

migration.install()
