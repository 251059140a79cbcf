"""The negative Hessian as an operator, and linear solves with it: equation (12).

It has a dense border, the baseline's own curvature, and a part that is only ever multiplied by.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from marginal_frailty.arrays import Floats
from marginal_frailty.likelihood.objective import Evaluation
from marginal_frailty.solvers.constraints import positive_definite
from marginal_frailty.threads import ordered_map

_MOST_ITERATIONS = 500


@dataclass(frozen=True)
class LinearSolution:
    """A solution, and whether it reached its tolerance through positive curvature only."""

    x: Floats
    solved: bool


class Information:
    """The negative Hessian at one evaluation."""

    def __init__(self, evaluation: Evaluation) -> None:
        self.evaluation = evaluation
        self.objective = objective = evaluation.objective
        terms, reading, z = evaluation.terms, evaluation.reading, objective.covariates
        p, b, probes = objective.n_beta, objective.n_border, reading.probes()
        self.curvature = reading.curvature(terms.gradient)

        def column(index: int) -> tuple[Floats, Floats]:
            if p <= index < b:
                product = terms.rho_cross[index - p]
            else:
                direction = z[index] if index < p else probes[index - b]
                product = terms.hessian(np.broadcast_to(direction, terms.gradient.shape))
            return product.sum(axis=0), reading.pull(product)

        self.corner = np.diag(np.append(objective.ridge, -terms.rho_curvature.sum(axis=1)))
        edges = np.empty((b + len(probes), objective.basis.size))
        for index, (by_row, with_baseline) in enumerate(
            ordered_map(column, range(len(edges)), objective.threads)
        ):
            np.negative(with_baseline, out=edges[index])
            if index < b:
                self.corner[:p, index] -= z @ by_row
        self.corner[p:, :p] = self.corner[:p, p:].T
        self.edge = edges[:b]
        # Approximately, along the last axis.
        self.solve_baseline = self.curvature.preconditioner(edges[b:])
        self.response = self.solve_baseline(self.edge)
        schur = self.corner - self.edge @ self.response.T
        self.schur = (schur + schur.T) / 2.0

    def multiply(self, x: Floats) -> Floats:
        """Return the product with a vector."""
        objective, reading = self.objective, self.evaluation.reading
        border, s = x[: objective.n_border], x[objective.n_border :]
        result = np.empty_like(x)
        result[: len(border)] = self.corner @ border + self.edge @ s
        with_s = result[len(border) :]
        np.matmul(border, self.edge, out=with_s)
        with_s += self.curvature.multiply(s)
        with_s -= reading.pull(self.evaluation.terms.hessian(reading.push(s)))
        return result

    def solve(
        self, rhs: Floats, face: Floats, tolerance: float, start: Floats | None = None
    ) -> LinearSolution:
        """Solve by conjugate gradients, moving the border from ``start`` only along ``face``.

        The error in the energy norm falls to ``tolerance`` times the solution's norm.
        """
        precondition = self._preconditioner(face)
        x = np.zeros_like(rhs) if start is None else start.copy()
        residual = rhs.copy() if start is None else rhs - self.multiply(start)
        direction = precondition(residual)
        error = residual @ direction
        target = tolerance**2 * (error if start is None else abs(rhs @ start))
        for _ in range(_MOST_ITERATIONS):
            if error <= target:
                return LinearSolution(x, solved=True)
            product = self.multiply(direction)
            curvature = direction @ product
            if not curvature > 0:
                break
            x += error / curvature * direction
            product *= error / curvature
            residual -= product
            improvement = precondition(residual)
            previous, error = error, residual @ improvement
            direction *= error / previous
            direction += improvement
        return LinearSolution(x, solved=False)

    def _preconditioner(self, face: Floats) -> Callable[[Floats], Floats]:
        b = self.objective.n_border
        inverse = face @ np.linalg.solve(positive_definite(face.T @ self.schur @ face), face.T)

        def precondition(residual: Floats) -> Floats:
            result = np.empty_like(residual)
            result[:b] = inverse @ (residual[:b] - self.response @ residual[b:])
            np.subtract(
                self.solve_baseline(residual[b:]), result[:b] @ self.response, out=result[b:]
            )
            return result

        return precondition
