"""The negative Hessian as an operator, and linear solves with it: equation (12).

It has a dense border, a tridiagonal from the jumps, and a part that is only ever multiplied by.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from marginal_frailty.arrays import Floats
from marginal_frailty.likelihood.objective import Evaluation, transposed_differences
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
        terms, grid, z = evaluation.terms, objective.grid, objective.covariates
        p, b = objective.n_beta, objective.n_border
        self.stiffness = grid.events * evaluation.history * (1.0 + evaluation.history)

        def column(index: int) -> tuple[Floats, Floats]:
            if p <= index < b:
                product = terms.rho_cross[index - p]
            else:
                direction = z[index] if index < p else np.ones(z.shape[1])
                product = terms.hessian(np.broadcast_to(direction, objective.slots.shape))
            return -(z @ product.sum(axis=0)), -grid.total(objective.slots, product)

        self.corner = np.diag(np.append(objective.ridge, -terms.rho_curvature.sum(axis=1)))
        # The last of these rows holds the row sums of the baseline's block.
        edges = np.empty((b + 1, grid.size))
        for index, (with_beta, with_s) in enumerate(
            ordered_map(column, range(b + 1), objective.threads)
        ):
            edges[index] = with_s
            if index < b:
                self.corner[:p, index] += with_beta
        self.corner[p:, :p] = self.corner[:p, p:].T
        self.edge = edges[:b]
        self._factors = _factor_tridiagonal(self.stiffness, edges[b])
        self.response = self.solve_tridiagonal(self.edge)
        schur = self.corner - self.edge @ self.response.T
        self.schur = (schur + schur.T) / 2.0

    def solve_tridiagonal(self, rhs: Floats) -> Floats:
        """Solve with the preconditioner's baseline block, along the last axis."""
        diagonal, off_diagonal = self._factors
        if len(diagonal) == 1 or not rhs.size:
            return rhs / diagonal
        return np.asarray(dpttrs(diagonal, off_diagonal, rhs.T)[0].T)

    def multiply(self, x: Floats) -> Floats:
        """Return the product with a vector."""
        objective, grid = self.objective, self.objective.grid
        border, s = x[: objective.n_border], x[objective.n_border :]
        result = np.empty_like(x)
        result[: len(border)] = self.corner @ border + self.edge @ s
        with_s = result[len(border) :]
        np.matmul(border, self.edge, out=with_s)
        with_s += transposed_differences(self.stiffness * grid.differences(s))
        with_s -= grid.total(objective.slots, self.evaluation.terms.hessian(objective.at_points(s)))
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
                self.solve_tridiagonal(residual[b:]), result[:b] @ self.response, out=result[b:]
            )
            return result

        return precondition


def _factor_tridiagonal(stiffness: Floats, row_sums: Floats) -> tuple[Floats, Floats]:
    """Factor the jumps' terms plus the row sums, made positive definite if need be."""
    if len(stiffness) == 1:
        return np.maximum(np.abs(row_sums), 1e-300), np.empty(0)
    jumps = stiffness.copy()
    jumps[:-1] += stiffness[1:]
    diagonal, off_diagonal, failed = dpttrf(jumps + row_sums, -stiffness[1:])
    if failed:
        safe = jumps * (1.0 + 1e-14) + np.maximum(row_sums, 1e-12)
        diagonal, off_diagonal, _ = dpttrf(safe, -stiffness[1:])
    return diagonal, off_diagonal
