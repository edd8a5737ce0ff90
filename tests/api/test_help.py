import inspect
import re

import pytest

import compartmodel as cm
from compartmodel.api.options import FittingOptions, SimulateOptions
from compartmodel.inference.options import FitOptions
from compartmodel.solvers.ode.options import Solver


@pytest.mark.parametrize(
    ("method", "options"), [(cm.Model.fit, FittingOptions), (cm.Model.simulate, SimulateOptions)]
)
def test_help_lists_every_option_with_its_true_default(method, options):
    text = inspect.getdoc(method).partition("Other Parameters")[2]
    listed = dict(re.findall(r"(?m)^(\w+) : .*?(?:, default (.*))?$", text))
    assert listed.keys() == options.__annotations__.keys()
    defaults = vars(FitOptions()) | vars(Solver())
    stated = {name: eval(default) for name, default in listed.items() if default and name in defaults}
    assert stated == {name: defaults[name] for name in listed if defaults.get(name) is not None}
