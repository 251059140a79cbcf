import re
from collections import Counter

import matplotlib
import pytest
from matplotlib import pyplot

from marginal_frailty import datasets
from tests.helpers import fit, small_sample

matplotlib.use("Agg")

# The quick selection is ``pytest -m "not slow"``. These patterns are searched for in a test's id.
# It leaves out simulation studies, notebooks, and tests that start processes or measure memory.
SLOW = re.compile(
    r"test_studies\.py|test_they_cover|test_wrong_model\.py|test_notebook_|test_workers\.py"
    r"|new_process|number_of_jobs|without_pyarrow|test_command_|memory\.py"
)
# Of every other parametrised test it keeps the first cases.
QUICK_CASES = 2


def pytest_collection_modifyitems(items):
    cases = Counter()
    for item in items:
        name = item.nodeid.partition("[")[0]
        cases[name] += 1
        if SLOW.search(name) or cases[name] > QUICK_CASES:
            item.add_marker("slow")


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
