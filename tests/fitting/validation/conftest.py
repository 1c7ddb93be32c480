import json

import numpy as np
import pytest

from phasestream import Categorical, Column, GaussianModel, HyperErlang, Varma
from phasestream_fitting import validate


@pytest.fixture(scope="session")
def bursty():
    gap = Column("gap", HyperErlang([0.9, 0.1], [1, 1], [2, 1 / 5.5]))
    size = Column("size", Categorical([0.5, 0.3, 0.2], [64, 576, 1500]))
    return GaussianModel([gap, size], Varma(ar=[[[0.95, 0], [0.2, 0.5]]], covariance=np.eye(2)))


@pytest.fixture(scope="session")
def judged():
    """The JSON of a validation, which must be strict."""

    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    def run(models, trace, **options):
        return json.loads(validate(models, trace, **options).to_json(), parse_constant=refuse)

    return run
