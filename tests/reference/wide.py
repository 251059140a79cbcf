"""The wider model written out naively from its definition. It shares no code with the package.

Each row covers (start, stop] of a ``person``. A last row with an event has it in (lower, stop].
"""

from itertools import combinations

import numpy as np
from numpy.testing import assert_allclose
from scipy.special import ndtri


class Jumps:
    def __init__(self, times):
        self.times, self.size = np.unique(times), len(np.unique(times))

    def cumulative(self, g, t):
        return (self.times <= t[:, None]) @ np.exp(g)

    def rate(self, g, t):
        return (self.times == t[:, None]) @ np.exp(g)

    def fitted(self, cumulative):
        return np.log(np.diff(cumulative(self.times), prepend=0))


class Pieces:
    def __init__(self, breakpoints):
        self.edges, self.size = np.array([0, *breakpoints, np.inf]), len(breakpoints) + 1

    def cumulative(self, g, t):
        return np.diff(np.minimum(self.edges, t[:, None])) @ np.exp(g)

    def rate(self, g, t):
        return np.exp(g)[np.searchsorted(self.edges, t) - 1]

    def fitted(self, cumulative):
        edges = np.append(self.edges[:-1], self.edges[-2] + 1)
        return np.log(np.diff(cumulative(edges)) / np.diff(edges))


class Spline:
    """Royston and Parmar's truncated powers."""

    def __init__(self, knots):
        self.knots, self.size = np.log(knots), len(knots)

    def basis(self, t, degree=3):
        x, k = np.log(np.maximum(t, 1e-300))[:, None], self.knots
        share = (k[-1] - k[1:-1]) / (k[-1] - k[0])
        own, low, high = (np.maximum(x - y, 0) ** degree for y in (k[1:-1], k[0], k[-1]))
        bends = own - share * low - (1 - share) * high
        return np.hstack([x**0, x, bends] if degree == 3 else [0 * x, x**0, 3 * bends])

    def cumulative(self, g, t):
        return np.exp(self.basis(np.where(t > 0, t, 1)) @ g) * (t > 0)

    def rate(self, g, t):
        return self.cumulative(g, t) * (self.basis(t, 2) @ g) / t

    def fitted(self, cumulative):
        times = np.exp(self.knots)
        return np.linalg.solve(self.basis(times), np.log(cumulative(times)))


class Wide:
    """Each cluster's log-likelihood as a function of (beta, rho, variance, baselines)."""

    def __init__(self, df, names, r, baseline, pair_rho=lambda rho, j, k: rho[0], n_rho=1):
        defaults = {"person": df.index, "start": 0.0, "lower": df["stop"], "weight": 1.0}
        df = df.assign(**{k: v for k, v in {**defaults, "stratum": 0}.items() if k not in df})
        self.df = df = df.sort_values(["person", "stop"]).reset_index(drop=True)
        self.z, self.p, self.b = df[names].to_numpy(float), len(names), len(names) + n_rho + 1
        self.r, self.baseline, self.pair_rho, self.names = r, baseline, pair_rho, names
        self.first, self.last = (
            ~df["person"].duplicated(keep).to_numpy() for keep in ("first", "last")
        )
        self.people = df[self.last].reset_index(drop=True)
        self.owns = 1.0 * (self.people[["person"]].to_numpy() == df["person"].to_numpy())
        groups = self.people.groupby("cluster").indices.values()
        self.j, self.k = np.array([pair for x in groups for pair in combinations(x, 2)]).T
        self.cluster = np.unique(self.people["cluster"], return_inverse=True)[1]
        self.columns = {name: column.to_numpy() for name, column in self.people.items()}

    def point(self, model):
        """Return a fitted model's estimates in these coordinates."""
        zero = (
            self.df.iloc[[0]]
            .drop(columns=["start", "stop"])
            .assign(**dict.fromkeys(self.names, 0.0))
        )

        def cumulative(stratum):
            X = zero.assign(stratum=stratum)
            return lambda t: self.scaled_baseline(
                model.predict_cumulative_hazard(X, t).iloc[:, 0].values
            )

        own = [self.baseline.fitted(cumulative(x)) for x in np.unique(self.df["stratum"])]
        rho = np.resize(model.rho_, self.b - self.p - 1)
        return np.concatenate([model.params_, rho, [model.frailty_variance_], *own])

    def scaled_baseline(self, hazard):
        return np.expm1(self.r * hazard) / self.r if self.r else hazard

    def read(self, x, function, times):
        each = [
            function(g, np.asarray(times, float))
            for g in x[self.b :].reshape(-1, self.baseline.size)
        ]
        return np.choose(self.df["stratum"], each) * np.exp(self.z @ x[: self.p])

    def members(self, x):
        """Return each person's two terms (H, factor, whether differentiated), and H at entry."""
        df, own, last = self.df, self.columns, self.last
        stop, start, lower = (
            self.read(x, self.baseline.cumulative, df[t]) for t in ("stop", "start", "lower")
        )
        u = self.owns @ (stop - start * ~self.first)
        event, exact = own["event"] == 1, (own["event"] == 1) & (own["lower"] == own["stop"])
        before = np.where(event, u - (stop - lower)[last], u)
        rate = self.read(x, self.baseline.rate, df["stop"])[last] / (1 + self.r * u)
        low, high, entry = (
            np.log(1 + self.r * y) / self.r if self.r else y for y in (before, u, start[self.first])
        )
        return [
            (low, np.where(exact, rate, 1), exact),
            (high, -1.0 * (event & ~exact), exact),
        ], entry

    def independent(self, x, share=1.0):
        terms, entry = self.members(x)
        own = np.log(sum(factor * np.exp(-hazard) for hazard, factor, _ in terms)) + entry
        return self.add_up(self.cluster, self.columns["weight"] * share * own)

    def add_up(self, cluster, values):
        return (cluster == np.arange(self.cluster.max() + 1)[:, None]) @ values

    def pairwise(self, x):
        (terms, entry), j, k, theta = self.members(x), self.j, self.k, x[self.b - 1]
        ends = [{name: values[i] for name, values in self.columns.items()} for i in (j, k)]
        c = 1 - self.pair_rho(x[self.p : self.b - 1], *ends)

        def survival(first, second, by_first=False, by_second=False):
            a, b = np.exp(theta * first), np.exp(theta * second)
            v = a + b - 1 + c * (a - 1) * (b - 1)
            v_a, v_b = a * (1 + c * (b - 1)) / v, b * (1 + c * (a - 1)) / v
            both = (1 + theta) * v_a * v_b - theta * c * a * b / v
            return v ** (-1 / theta) * np.choose(by_first + 2 * by_second, [1, v_a, v_b, both])

        chance = sum(
            s[j] * t[k] * survival(a[j], b[k], da[j], db[k])
            for a, s, da in terms
            for b, t, db in terms
        )
        pairs = np.log(chance / survival(entry[j], entry[k]))
        partners = np.bincount(self.cluster)[self.cluster] - 1
        weight, alone = 1 / partners[j], partners == 0
        if self.df["start"][self.first].any():
            share = 1 / (1 + 4 * partners.std() / partners.mean())
            weight, alone = share / partners.mean(), 1 - share
        weight = weight * self.columns["weight"][j]
        return self.add_up(self.cluster[j], weight * pairs) + self.independent(x, alone)

    def check(self, model, *, margins_first, held=()):
        """Assert that the model solves the estimating equations, and has their sandwich."""
        x, p, b = self.point(model), self.p, self.b
        bound = [i for i in range(p, b) if i in held or x[i] in (0, 1, 100)]
        free = [i for i in range(len(x)) if i not in bound]

        def scores(x):
            first = [margins_first and not p <= i < b for i in free]
            return 1e30 * np.array(
                [
                    (self.independent if own else self.pairwise)(x + 1e-30j * e).imag
                    for own, e in zip(first, np.eye(len(x))[free], strict=True)
                ]
            )

        steps = 1e-5 * np.eye(len(x))[free]
        slopes = np.array([(scores(x - h) - scores(x + h)).sum(axis=1) / 2e-5 for h in steps]).T
        influence = np.zeros((len(x), self.cluster.max() + 1))
        influence[free] = np.linalg.solve(slopes, scores(x))
        se = np.linalg.norm(influence, axis=1)
        objective = self.pairwise if len(model.correlation_summary) else self.independent
        assert_allclose(model.log_likelihood_, objective(x).sum(), rtol=1e-9)
        assert_allclose(influence.sum(axis=1)[free] / se[free], 0, atol=2e-5)
        assert_allclose(model.variance_matrix_, influence[:p] @ influence[:p].T, 1e-5, 1e-8)
        errors = [*model.correlation_summary["se(rho)"], *model.frailty_summary["se(variance)"]]
        assert_allclose(np.nan_to_num(errors), se[b - len(errors) : b], rtol=1e-4)
        self.check_intervals(model, x, influence)
        return influence

    def check_intervals(self, model, x, influence):
        """Compare the interval of the curve along the longest path, at its end."""
        person = self.owns.sum(axis=1).argmax()
        rows = self.df[self.owns[person] > 0]
        slope = [
            np.log(self.scaled_baseline(self.members(x + 1e-30j * e)[0][1][0][person])).imag
            for e in np.eye(len(x))
        ]
        lower, upper = model.predict_survival_interval(rows, rows["stop"].max())
        ends = np.log(self.scaled_baseline(-np.log([lower.iloc[0, 0], upper.iloc[0, 0]])))
        expected = np.linalg.norm(1e30 * np.array(slope) @ influence)
        assert_allclose((ends[0] - ends[1]) / (2 * ndtri(0.975)), expected, rtol=1e-5)
