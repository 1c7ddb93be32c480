import numpy as np
import pytest

from phasestream import MarkovianArrivalProcess


@pytest.fixture(scope="session")
def map2():
    """Of Bause, Buchholz and Kriege (2009)."""
    return MarkovianArrivalProcess([[-1.0, 0.03], [0.05, -0.16]], [[0.9, 0.07], [0.01, 0.1]])


@pytest.fixture(scope="session")
def map3():
    """Example 1 of Horváth, Buchholz and Telek (2005)."""
    return MarkovianArrivalProcess(
        [[-3.721, 0.5, 0.02], [0.1, -1.206, 0.005], [0.001, 0.002, -0.031]],
        [[0.2, 3.0, 0.001], [1.0, 0.1, 0.001], [0.005, 0.003, 0.02]],
    )


@pytest.fixture(scope="session")
def bellcore(traces):
    """BC-pAug89 at mean 1."""
    gaps = np.loadtxt(traces / "bc-paug89-gaps.txt.gz")
    return gaps / gaps.mean()
