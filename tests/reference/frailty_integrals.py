"""A shared frailty's posterior, by summing SciPy's density over a fine grid of log Z."""

import numpy as np
from scipy import stats

# The stable has a density in closed form only at alpha = 1/2, where its field ``variance`` is 2.
PRIORS = {
    "gamma": lambda v: stats.gamma(1 / v, scale=v),
    "inverse-gaussian": lambda v: stats.invgauss(v, scale=1 / v),
    "lognormal": lambda v: stats.lognorm(np.sqrt(v)),
    "stable": lambda v: {2.0: stats.levy(scale=0.5)}[v],
}


class Posterior:
    def __init__(self, name, variance, events=0, total=0.0):
        prior, ends = PRIORS[name](variance), (-100.0, 100.0)
        for count in (2001, 501, 20001):
            b, step = np.linspace(*ends, count, retstep=True)
            with np.errstate(divide="ignore"):
                logs = prior.logpdf(np.exp(b)) + (events + 1) * b - total * np.exp(b)
            kept = b[logs > logs.max() - 45]
            ends = kept[0] - step, kept[-1] + step
        mass = np.exp(logs - logs.max())
        self.psi = logs.max() + np.log(mass.sum() * step)
        self.z, self.mass = np.exp(b), mass / mass.sum()
        self.mean = self.mass @ self.z
        self.sd = np.sqrt(self.mass @ (self.z - self.mean) ** 2)

    def quantiles(self, shares):
        return np.interp(shares, np.cumsum(self.mass) - self.mass / 2, self.z)

    def survival(self, u):
        return np.exp(-np.multiply.outer(u, self.z)) @ self.mass
