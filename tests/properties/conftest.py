import pytest

from marginal_frailty.data.time_effects import cuts


@pytest.fixture(autouse=True)
def coarse_periods(monkeypatch):
    """A smooth effect on a smooth baseline cuts rows finely. Use as few cuts as large data get."""
    monkeypatch.setattr(cuts, "_MOST_FINE", cuts._FEWEST_FINE)
