"""The errors and the warning that users can meet. Each text names the place, the cause and the fix."""


class CompartmodelError(Exception):
    """The base of every error raised on purpose."""


class ModelError(CompartmodelError):
    """A fault in a model file, or in an expression or a value given for a model."""


class DataError(CompartmodelError):
    """A fault in a data file or table."""


class OptionError(CompartmodelError, ValueError):
    """An option or argument that makes no sense, whatever the model and data."""


class SimulationError(CompartmodelError):
    """A run that cannot be carried to its end."""


class OutputError(CompartmodelError):
    """A result that cannot be written."""


class CompartmodelWarning(UserWarning):
    """A result was produced, but there is a reason to doubt it."""
