"""The model written out naively from its definition. It shares no code with the package."""

from itertools import combinations, permutations

import numpy as np


def permanent(matrix):
    rows = np.arange(len(matrix))
    return sum(matrix[rows, list(order)].prod() for order in permutations(rows))


def frailty_moment(u, failed, correlation):
    """Return E[prod of W over ``failed`` times exp(-u W)]. An index may be repeated."""
    root = np.sqrt(correlation)
    tilt = np.eye(len(u)) + u[:, None] * root
    return permanent((root @ np.linalg.inv(tilt))[np.ix_(failed, failed)]) / np.linalg.det(tilt)


def _pair_survival(a, b, rho):
    return 1 / (1 + a + b + (1 - rho) * a * b)


class Dense:
    """Each cluster's log-likelihood as a function of (beta, rho, log jumps)."""

    def __init__(self, df, names, pair_rho, n_rho, *, full=False, grouped=False):
        self.df = df = df.reset_index(drop=True)
        self.z, self.p, self.b = df[names].to_numpy(), len(names), len(names) + n_rho
        self.pair_rho, self.full, self.grouped = pair_rho, full, grouped
        self.event = df["event"].to_numpy(bool)
        self.weight = df["weight"].to_numpy() if "weight" in df else np.ones(len(df))
        self.stratum = df["stratum"].to_numpy() if "stratum" in df else np.zeros(len(df), int)
        self.steps = sorted(set(zip(self.stratum[self.event], df["time"][self.event], strict=True)))
        self.clusters = list(df.groupby("cluster").indices.values())
        self.members = df.to_dict("records")
        owner, times = np.array(self.steps).T
        same, time = self.stratum[:, None] == owner, df[["time"]].to_numpy()
        self.until_exit, self.before_exit = same & (times <= time), same & (times < time)
        self.until_entry = same & (times <= df[["entry"]].to_numpy()) if "entry" in df else None

    def point(self, model):
        """Return a fitted model's estimates in these coordinates."""
        scale = np.exp(-self.z.mean(axis=0) @ model.params_.to_numpy())
        jumps = [model.baseline_hazard_.iloc[:, owner][time] * scale for owner, time in self.steps]
        rho = model.correlation_summary["rho"] if self.b > self.p else []
        return np.concatenate([model.params_, rho, np.log(jumps)])

    def by_cluster(self, x):
        ratio, rho, jumps = np.exp(self.z @ x[: self.p]), x[self.p : self.b], np.exp(x[self.b :])
        u, before = self.until_exit @ jumps * ratio, self.before_exit @ jumps * ratio
        entry = 0 * u if self.until_entry is None else self.until_entry @ jumps * ratio
        jump = np.where(self.event, u - before, 1)
        partners = np.concatenate([[len(rows) - 1] * len(rows) for rows in self.clusters])
        share = 1 / (1 + 4 * partners.std() / max(partners.mean(), 1e-300))

        def marginal(j):
            if self.grouped and self.event[j]:
                return np.log((1 / (1 + before[j]) - 1 / (1 + u[j])) * (1 + entry[j]))
            return np.log(jump[j] * (1 + entry[j]) / (1 + u[j]) ** (1 + self.event[j]))

        def pair(j, k):
            r = self.pair_rho(rho, self.members[j], self.members[k])
            if self.grouped:
                ends = [
                    [(before[i], 1), (u[i], -1)] if self.event[i] else [(u[i], 1)] for i in (j, k)
                ]
                chance = sum(
                    s * t * _pair_survival(a, b, r) for a, s in ends[0] for b, t in ends[1]
                )
            else:
                # Derivatives of the joint survival 1 / v, one for each event.
                v = 1 / _pair_survival(u[j], u[k], r)
                v_j, v_k = 1 + (1 - r) * u[k], 1 + (1 - r) * u[j]
                table = [[1 / v, v_k / v**2], [v_j / v**2, 2 * v_j * v_k / v**3 - (1 - r) / v**2]]
                chance = table[int(self.event[j])][int(self.event[k])] * jump[j] * jump[k]
            return np.log(chance / _pair_survival(entry[j], entry[k], r))

        def cluster(rows):
            if self.b == self.p or (len(rows) == 1 and self.until_entry is None):
                return sum(map(marginal, rows))
            if self.full:
                own = [self.members[j] for j in rows]
                correlation = [
                    [1 if j is k else self.pair_rho(rho, j, k) for j in own] for k in own
                ]
                failed = np.flatnonzero(self.event[rows])
                return np.log(frailty_moment(u[rows], failed, correlation) * jump[rows].prod())
            pairs = sum(pair(j, k) for j, k in combinations(rows, 2))
            if self.until_entry is None:
                return pairs / (len(rows) - 1)
            return share / partners.mean() * pairs + (1 - share) * sum(map(marginal, rows))

        return np.array([self.weight[rows[0]] * cluster(rows) for rows in self.clusters])

    def scores(self, x, free):
        """Differentiate by complex steps, which are exact to round-off."""
        return np.array([self.by_cluster(x + 1e-30j * e).imag * 1e30 for e in np.eye(len(x))[free]])

    def information(self, x, free):
        steps = 1e-5 * np.eye(len(x))[free]
        return np.array(
            [(self.scores(x - h, free) - self.scores(x + h, free)).sum(1) / 2e-5 for h in steps]
        )
