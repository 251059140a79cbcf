"""Cox's model with normal random effects, with dense matrices and a loop over the events."""

import numpy as np


class DenseMixed:
    """``Z`` has a column for each effect, and ``root @ root.T`` is the effects' covariance."""

    def __init__(self, df, X, Z, *, efron=False):
        time, self.event = df["time"].to_numpy(), df["event"].to_numpy() > 0
        entry = df["entry"].to_numpy() if "entry" in df else np.full(len(df), -1.0)
        stratum = df["site"].to_numpy() if "site" in df else np.zeros(len(df))
        self.X, self.Z = np.asarray(X, float), np.asarray(Z, float)
        self.offset = df["known"].to_numpy() if "known" in df else 0.0
        rows, self.times = [], []
        for own, at in sorted({*zip(stratum[self.event], time[self.event], strict=True)}):
            at_risk = (stratum == own) & (entry < at) & (at <= time)
            tied = at_risk & self.event & (time == at)
            rows += [at_risk - efron * tied * k / tied.sum() for k in range(tied.sum())]
            self.times += [at] * tied.sum()
        self.at_risk = np.array(rows, float)

    def fit(self, root):
        """Return Laplace's approximation, the coefficients, their covariance and the effects."""
        p, A = self.X.shape[1], np.hstack([self.X, self.Z @ root])
        x, penalty = np.zeros(A.shape[1]), np.diag(np.arange(A.shape[1]) >= p).astype(float)
        for _ in range(50):
            eta = A @ x + self.offset
            shares = self.at_risk * np.exp(eta)
            totals = shares.sum(axis=1)
            shares /= totals[:, None]
            means, expected = shares @ A, shares.sum(axis=0)
            information = A.T * expected @ A - means.T @ means + penalty
            step = np.linalg.solve(information, (self.event - expected) @ A - penalty @ x)
            if np.abs(step).max() < 1e-11:
                break
            x += step / max(1.0, np.abs(step).max())
        value = eta[self.event].sum() - np.log(totals).sum() - x[p:] @ x[p:] / 2
        value -= np.linalg.slogdet(information[p:, p:])[1] / 2
        return value, x[:p], np.linalg.inv(information)[:p, :p], root @ x[p:]


def indicators(level, *values):
    """Return the columns of Z for one grouping, level by level."""
    own = np.unique(level, return_inverse=True)[1]
    values = np.column_stack(values or [np.ones(len(own))])
    return (np.eye(own.max() + 1)[own][:, :, None] * values[:, None]).reshape(len(own), -1)


def square_root(covariance):
    values, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(values, 0.0))
