import re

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
# Of each test that crosses many options or compares with a dense estimator, it keeps one case.
SLOW_AFTER_FIRST_CASE = re.compile(
    r"tests/properties/|test_awkward_data\.py|test_invariance\.py|test_statistic\.py"
    r"|test_code_runs|::\w*dense"
)


def pytest_collection_modifyitems(items):
    seen = set()
    for item in items:
        name = item.nodeid.partition("[")[0]
        if SLOW.search(name) or (name in seen and SLOW_AFTER_FIRST_CASE.search(name)):
            item.add_marker("slow")
        seen.add(name)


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
