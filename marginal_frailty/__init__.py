"""Marginalizable frailty models for clustered survival data."""

from importlib.metadata import version as _version

from marginal_frailty import correlation, datasets
from marginal_frailty.fitters.competing_fitter import CompetingRisksFitter
from marginal_frailty.fitters.cross_validation import cluster_cross_validation
from marginal_frailty.fitters.estimator import MarginalFrailtyEstimator
from marginal_frailty.fitters.marginal_fitter import MarginalFrailtyFitter
from marginal_frailty.fitters.mixed_fitter import MixedEffectsFitter
from marginal_frailty.fitters.pooling import pool
from marginal_frailty.fitters.shared_fitter import SharedFrailtyFitter
from marginal_frailty.fitters.survival_estimator import SurvivalEstimator
from marginal_frailty.old_names import register as _register_old_names
from marginal_frailty.simulation import simulate

_register_old_names()
__version__ = _version("marginal_frailty")

__all__ = [
    "CompetingRisksFitter",
    "MarginalFrailtyEstimator",
    "MarginalFrailtyFitter",
    "MixedEffectsFitter",
    "SharedFrailtyFitter",
    "SurvivalEstimator",
    "cluster_cross_validation",
    "correlation",
    "datasets",
    "pool",
    "simulate",
]
