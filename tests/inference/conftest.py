import pytest

import compartmodel as cm
from tests.inference import reference


@pytest.fixture(scope="session")
def poisson():
    return cm.parse(reference.COUNTS)


@pytest.fixture(scope="session")
def negbinomial():
    return cm.parse(reference.OVERDISPERSED)


@pytest.fixture(scope="session")
def least_squares():
    return cm.parse(reference.LEAST_SQUARES)


@pytest.fixture(scope="session")
def school():
    return cm.load("boarding_school")
