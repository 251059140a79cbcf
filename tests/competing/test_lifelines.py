"""lifelines' utilities, given one cause's fitter."""

import pytest
from lifelines.calibration import survival_probability_calibration
from lifelines.utils import CensoringType
from matplotlib.figure import Figure

from tests.competing.samples import fit, sample


@pytest.mark.parametrize("approach", ["cause-specific", "subdistribution"])
def test_calibration_is_refused_since_it_would_count_every_cause(approach):
    own = fit(df := sample(), approach=approach).fitters_[2]
    with pytest.raises(ValueError, match=r"every cause in column 'cause' .* cause 2 alone"):
        survival_probability_calibration(own, df, 1.0, Figure().subplots())


def test_a_single_cause_coded_as_an_event_is_taken():
    assert CensoringType.is_right_censoring(fit(sample(n_causes=1)).fitters_[1])
