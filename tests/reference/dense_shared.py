"""The shared-frailty model written naively, in the coefficients, the variance and the log jumps."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize


def draw(n_clusters=14, size=4, variance=1.0, seed=0):
    rng, n = np.random.default_rng(seed), n_clusters * size
    cluster, x = np.arange(n) // size, rng.normal(size=n)
    g = cluster % 2
    frailty = rng.gamma(1 / variance, variance, n_clusters)[cluster] if variance else 1.0
    entry = rng.uniform(0, 0.3, n) * (rng.random(n) < 0.5)
    life, end = (
        rng.exponential(size=n) / (frailty * np.exp(0.7 * x - 0.5 * g)),
        rng.uniform(0.2, 2, n),
    )
    columns = {"entry": entry, "time": entry + np.minimum(life, end), "event": life < end}
    return pd.DataFrame({"cluster": cluster, "x": x, "g": g, **columns})


def slopes(function, at):
    """Differentiate by complex steps, along the last axis of the result."""
    return np.stack([np.imag(function(at + 1e-30j * e)) / 1e-30 for e in np.eye(len(at))], -1)


class Dense:
    def __init__(self, df, weights=1.0):
        self.df, self.weights, self.times = df, weights, np.sort(df.time[df.event])
        self.z, self.events = df[["x", "g"]].to_numpy(), df.event.to_numpy()
        self.member = np.eye(df.cluster.max() + 1)[df.cluster].T
        self.at_risk = (df.entry.to_numpy()[:, None] < self.times) & self.passed(df.time)
        self.own = df.time.to_numpy()[:, None] == self.times
        self.counts = self.member @ self.events
        self.best = self.maximise()
        score = lambda at: slopes(self.by_cluster, at)  # noqa: E731
        hessian = [
            (score(self.best + e) - score(self.best - e)).sum(0)
            for e in np.eye(len(self.best)) * 1e-5
        ]
        self.inverse = np.linalg.inv(np.array(hessian) / -2e-5)
        self.influence = score(self.best) @ self.inverse

    def passed(self, times):
        return self.times <= np.asarray(times)[:, None]

    def scaled_baselines(self, at):
        return np.exp(self.z @ at[:2]) * (self.at_risk @ np.exp(at[3:]))

    def by_cluster(self, at):
        theta, counts = at[2], self.counts
        own = self.member @ (self.events * (self.z @ at[:2]) + self.own @ at[3:])
        k = np.arange(counts.max())
        own = own + (k < counts[:, None]) @ np.log(1 + k * theta)
        total = self.member @ self.scaled_baselines(at)
        return self.weights * (own - (1 / theta + counts) * np.log(1 + theta * total))

    def maximise(self, held=None):
        start = np.r_[0.0, 0.0, held or 1.0, np.full(len(self.times), -3.0)]
        bounds = [(None, None)] * len(start)
        bounds[2] = held or 1e-3, held
        loss = lambda at: -self.by_cluster(at).sum()  # noqa: E731
        options = {"ftol": 1e-16, "gtol": 1e-9}
        return minimize(
            loss, start, jac=lambda at: slopes(loss, at), bounds=bounds, options=options
        ).x

    def ratio(self, variance):
        """Twice the fall of the profile likelihood."""
        return 2 * (self.by_cluster(self.best) - self.by_cluster(self.maximise(variance))).sum()

    def hazard(self, at, z, times, given=None):
        u, events, total = np.exp(z @ at[:2]) * (self.passed(times) @ np.exp(at[3:])), 0, 0
        if given is not None:
            events, total = self.counts[given], self.member[given] @ self.scaled_baselines(at)
        return (1 / at[2] + events) * np.log(1 + at[2] * u / (1 + at[2] * total))

    def error(self, function, robust=False):
        covariance = self.influence.T @ self.influence if robust else self.inverse
        found = np.atleast_2d(slopes(function, self.best))
        return np.sqrt(np.diag(found @ covariance @ found.T))


class DenseSurvivors(Dense):
    """Each cluster's likelihood from time 0, over its chance of reaching its entries."""

    def scaled_baselines(self, at, until="time"):
        return np.exp(self.z @ at[:2]) * (self.passed(self.df[until]) @ np.exp(at[3:]))

    def by_cluster(self, at):
        entered = self.member @ self.scaled_baselines(at, "entry")
        return super().by_cluster(at) + self.weights * np.log(1 + at[2] * entered) / at[2]
