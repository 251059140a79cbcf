import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from lifelines.exceptions import StatisticalWarning

from marginal_frailty.correlation import ByGroup, Nested, Spatial, Unstructured
from marginal_frailty.messages import silenced, warn
from tests.helpers import fit


# Python 3.12 warns of a fork in a process that has threads, as a test run does.
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning", "ignore:.*fork:RuntimeWarning")
@pytest.mark.parametrize("backend", ["sequential", "threading", "multiprocessing"])
def test_bootstrap_is_the_same_on_every_backend(model, backend, capsys):
    expected = model.bootstrap(35, seed=3, show_progress=False)
    with joblib.parallel_config(backend=backend):
        result = model.bootstrap(35, seed=3, n_jobs=2)
    assert result.params.equals(expected.params)
    assert result.rho.equals(expected.rho)
    assert "35/35" in capsys.readouterr().err


@pytest.mark.parametrize(
    "corr",
    [
        "exchangeable",
        "ar1",
        ByGroup("kind"),
        Nested("part"),
        Spatial("visit"),
        Unstructured("part"),
    ],
)
def test_replicates_leave_the_warning_filters_alone(df, corr, monkeypatch):
    visit, look_alike = df.groupby("cluster").cumcount(), np.array(["a", "A"])
    frame = df.assign(visit=visit, kind=look_alike[df["cluster"] % 2], part=look_alike[visit % 2])
    model = fit(frame, corr=corr, formula="z1 + z2")
    threads = set()
    with monkeypatch.context() as patch, joblib.parallel_config(backend="threading"):
        for name in ("simplefilter", "filterwarnings"):
            patch.setattr(warnings, name, lambda *_, **__: threads.add(threading.current_thread()))
        result = model.bootstrap(4, seed=1, n_jobs=2, show_progress=False)
    assert result.n_failed == 0
    assert threads <= {threading.main_thread()}


def test_silence_holds_for_one_thread_and_one_block():
    with pytest.warns(StatisticalWarning) as caught:  # noqa: PT031
        with silenced(), ThreadPoolExecutor(1) as pool:
            warn("hidden")
            pool.submit(warn, "from another thread").result()
        warn("afterwards")
    assert [str(each.message) for each in caught] == ["from another thread", "afterwards"]
