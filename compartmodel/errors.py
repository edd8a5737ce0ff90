"""A released import path, which scripts and warning filters name."""

from compartmodel.core.errors import *  # noqa: F403
