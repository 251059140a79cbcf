import matplotlib
import pytest
from matplotlib import pyplot

from marginal_frailty import datasets
from tests.helpers import fit, small_sample

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def rats():
    return datasets.load_rats().query("sex == 'f'")


@pytest.fixture
def eyes():
    names = {"futime": "time", "status": "event", "id": "cluster"}
    return datasets.load_retinopathy().rename(columns=names)


@pytest.fixture
def df():
    return small_sample()


@pytest.fixture
def model(df):
    return fit(df)
