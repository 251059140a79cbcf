"""Bounds on rho and the kinks of the lasso, and the small quadratic programme they lead to."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dpotrf

from marginal_frailty.arrays import Bools, Floats

_ON_BOUND = 1e-12
_MANY_PARAMETERS = 150


@dataclass(frozen=True)
class Constraints:
    """Planes ``normal @ x = level``, where x holds beta and rho. Each is a wall or a kink.

    A wall is a bound, and keeps ``normal @ x >= level``. A kink is a term of the lasso, and costs
    ``slope * abs(normal @ x)``. A face is the set of points that lie on some of the planes, and is
    given by a basis of the moves that stay on it.
    """

    normals: Floats  # (planes, b) with one entry, or a +1 and a -1
    levels: Floats
    slopes: Floats  # infinite for a wall
    basis: Floats  # (b, f) zeros and ones: the directions that are free to move at all

    @classmethod
    def build(cls, lasso: Floats, n_rho: int, *, decreasing: bool) -> "Constraints":
        """Keep rho in [0, 1], and in decreasing order if asked."""
        identity = np.eye(len(lasso) + n_rho)
        rho = identity[len(lasso) :]
        if decreasing:
            above_zero, below_one = np.vstack([rho[:-1] - rho[1:], rho[-1:]]), -rho[:1]
        else:
            above_zero, below_one = rho, -rho
        kinks = identity[: len(lasso)][lasso > 0]
        normals = np.vstack([kinks, above_zero, below_one])
        levels = np.repeat([0.0, -1.0], [len(normals) - len(below_one), len(below_one)])
        slopes = np.append(lasso[lasso > 0], np.full(len(normals) - len(kinks), np.inf))
        return cls(normals, levels, slopes, identity)

    def holding(self, normals: Floats) -> "Constraints":
        """Forbid any move along ``normals``."""
        return replace(self, basis=_restrict(self.basis, normals))

    def slack(self, x: Floats) -> Floats:
        """Return the signed distance from each plane."""
        return self.normals @ x - self.levels

    def face(self, active: Bools) -> Floats:
        """Return a basis of the moves that stay on the ``active`` planes."""
        return _restrict(self.basis, self.normals[active])

    def face_at(self, x: Floats) -> Floats:
        """Return a basis of the moves that stay on the planes through ``x``."""
        return self.face(self.slack(x) == 0)

    def penalty_gradient(self, sides: Floats) -> Floats:
        """Return the gradient of the lasso penalty, given the side of each plane."""
        return (np.where(np.isinf(self.slopes), 0.0, self.slopes) * sides) @ self.normals

    def snap(self, x: Floats) -> Floats:
        """Put ``x`` exactly on the planes that it has reached."""
        x = x.copy()
        near = np.flatnonzero(np.abs(self.slack(x)) < _ON_BOUND)
        reached = [plane for plane in near if (self.normals[plane] @ self.basis).any()]
        ties = [np.flatnonzero(self.normals[plane]) for plane in reached]
        for plane, entries in zip(reached, ties, strict=True):
            if len(entries) == 1:
                x[entries] = abs(self.levels[plane])
        for entries in [*ties, *ties[::-1]]:
            if len(entries) == 2:
                x[entries] = 0.0 if x[entries].min() == 0 else x[entries].max()
        return x

    def best_step(self, x: Floats, gradient: Floats, curvature: Floats) -> tuple[Floats, Floats]:
        """Maximise a concave quadratic from ``x`` by an active-set method.

        Returns the step and the side of each plane on which it ends: 1, -1, or 0 for on it.
        """
        step = np.zeros_like(x)
        sides = np.sign(self.slack(x))
        for _ in range(10 * len(sides) + 10):
            face = self.face(sides == 0)
            residual = gradient - self.penalty_gradient(sides) - curvature @ step
            move = face @ np.linalg.solve(within(face, curvature), face.T @ residual)
            approach = -sides * (self.normals @ move)
            room = np.maximum(sides * self.slack(x + step), 0.0)
            blocking = np.flatnonzero(approach > room)
            if len(blocking):
                fractions = room[blocking] / approach[blocking]
                step += fractions.min() * move
                sides[blocking[fractions.argmin()]] = 0.0
                continue
            step += move
            if not self._release(sides, residual - curvature @ move):
                break
        return step, sides

    def _release(self, sides: Floats, residual: Floats) -> bool:
        """Drop the active constraint with the worst Lagrange multiplier, if any is violated."""
        active = np.flatnonzero(sides == 0)
        if not len(active):
            return False
        normals = self.normals[active] @ self.basis
        multipliers = np.linalg.lstsq(normals.T, residual @ self.basis, rcond=None)[0]
        slopes = self.slopes[active]
        excess = np.where(
            np.isinf(slopes), multipliers, np.abs(multipliers) - slopes * (1.0 + 1e-12)
        )
        worst = excess.argmax()
        if excess[worst] <= 1e-13 * np.abs(multipliers).max():
            return False
        sides[active[worst]] = np.sign(multipliers[worst])
        return True


def _restrict(basis: Floats, normals: Floats) -> Floats:
    for normal in normals:
        involved = np.flatnonzero(normal @ basis)
        if len(involved) == 2:
            basis = basis.copy()
            basis[:, involved[0]] += basis[:, involved[1]]
        if len(involved):
            basis = np.delete(basis, involved[-1], axis=1)
    return basis


def positive_definite(matrix: Floats) -> Floats:
    """Return ``matrix``, with any negative eigenvalues made positive."""
    if not len(matrix):
        return matrix
    root, failed = dpotrf(matrix)
    if not failed and (root.diagonal() ** 2 > 1e-10 * matrix.diagonal()).all():
        return matrix
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale < 1e-100] = 1.0
    scales = np.outer(scale, scale)
    values, vectors = np.linalg.eigh(matrix / scales)
    if values[0] > 1e-13:
        return matrix
    return np.asarray((vectors * np.maximum(np.abs(values), 1e-12)) @ vectors.T * scales)


def within(face: Floats, matrix: Floats) -> Floats:
    """Return ``face' matrix face`` for a basis of zeros and ones."""
    if len(face) < _MANY_PARAMETERS or face.sum(axis=0).max(initial=0.0) != 1:
        return face.T @ matrix @ face
    chosen, used = face.argmax(axis=0), face.any(axis=0)
    return np.asarray(matrix.take(chosen, axis=0).take(chosen, axis=1) * np.outer(used, used))
