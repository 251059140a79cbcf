"""The negative Hessian as an operator, and linear solves with it: equation (12).

It is a bordered matrix. The border is the few dense rows and columns of beta and rho: `corner`
among themselves, and `edge` with the baseline. The baseline's large block is never formed, only
multiplied by. A face is a basis of the border's free directions: see `Constraints`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dgetrf, dgetrs

from marginal_frailty.arrays import Floats
from marginal_frailty.estimation.progress import count_pass
from marginal_frailty.estimation.solvers.constraints import positive_definite, within
from marginal_frailty.model.baseline.base import Operator
from marginal_frailty.model.likelihood.objective import Evaluation, over_points
from marginal_frailty.threads import ordered_map

_MOST_ITERATIONS = 500
_CELLS_PER_PRODUCT = 2_000_000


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
                product = terms.dependence_cross[index - p]
            else:
                direction = z[index] if index < p else probes[index - b]
                product = terms.hessian(np.broadcast_to(direction, terms.gradient.shape))
            return over_points(product) if index < b else np.empty(0), reading.pull(product)

        self.corner = np.diag(np.append(objective.ridge, -terms.dependence_curvature.sum(axis=1)))
        edges = np.empty((b + len(probes), objective.basis.size))
        # Several columns share one pass over the covariates.
        width, pending = max(min(_CELLS_PER_PRODUCT // z.shape[1], p // 8), 1), []
        for index, (by_row, with_baseline) in enumerate(
            ordered_map(column, range(len(edges)), objective.threads)
        ):
            np.negative(with_baseline, out=edges[index])
            if index < b:
                pending.append(by_row)
            if pending and (len(pending) == width or index == b - 1):
                block = np.array(pending) if width > 1 else by_row[None]
                self.corner[:p, index + 1 - len(block) : index + 1] -= z @ block.T
                pending = []
        self.corner[p:, :p] = self.corner[:p, p:].T
        self.edge = edges[:b]
        self.curvature = evaluation.add_information(self.corner, self.edge, self.curvature)
        # An approximate solver with the baseline's block, along the last axis.
        self.solve_baseline = self.curvature.preconditioner(edges[b:])
        self.response = self.solve_baseline(self.edge)
        schur = self.corner - self.edge @ self.response.T
        self.schur = (schur + schur.T) / 2.0
        self._faces: list[tuple[Floats, Floats, Operator]] = []

    def multiply(self, x: Floats) -> Floats:
        """Return the product with a vector."""
        border, s = x[: self.objective.n_border], x[self.objective.n_border :]
        result = np.empty_like(x)
        result[: len(border)] = self.corner @ border + self.edge @ s
        with_s = result[len(border) :]
        np.matmul(border, self.edge, out=with_s)
        with_s += self._multiply_baseline(s)
        return result

    def _multiply_baseline(self, s: Floats) -> Floats:
        """Return the product with the baseline's own block."""
        count_pass()
        reading = self.evaluation.reading
        rest = reading.pull(self.evaluation.terms.hessian(reading.push(s)))
        return np.subtract(self.curvature.multiply(s), rest, out=rest)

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

    def border_columns(self, face: Floats) -> Floats | None:
        """Return the border's rows of the inverse by a dense factorisation, if it is definite."""
        b, size = self.objective.n_border, self.objective.basis.size
        own = [self._multiply_baseline(s) for s in np.eye(size)]
        try:
            response = cho_solve(cho_factor(np.array(own)), self.edge.T)
            schur = within(face, self.corner - self.edge @ response)
            inverse = within(face.T, cho_solve(cho_factor(schur), np.eye(len(schur))))
        except ValueError:
            return None
        return np.hstack([inverse, -inverse @ response.T]).reshape(b, b + size)

    def schur_on(self, face: Floats) -> Floats:
        """Return the Schur complement along a face, made positive definite."""
        return self._reduced(face)[0]

    def _reduced(self, face: Floats) -> tuple[Floats, Operator]:
        """Return `schur_on` and its solver. Both are cached: many covariates make them costly."""
        for known, matrix, solve in self._faces:
            if known is face or np.array_equal(known, face):
                return matrix, solve
        matrix = positive_definite(within(face, self.schur))
        factors, pivots, singular = dgetrf(matrix) if len(matrix) else (matrix, None, 0)

        def solve_on_face(rhs: Floats) -> Floats:
            if singular:
                raise np.linalg.LinAlgError("The Schur complement is singular.")
            return face @ (dgetrs(factors, pivots, rhs @ face)[0] if len(factors) else rhs[:0])

        self._faces.append((face, matrix, solve_on_face))
        return matrix, solve_on_face

    def _preconditioner(self, face: Floats) -> Callable[[Floats], Floats]:
        b = self.objective.n_border
        solve = self._reduced(face)[1]

        def precondition(residual: Floats) -> Floats:
            result = np.empty_like(residual)
            result[:b] = solve(residual[:b] - self.response @ residual[b:])
            np.subtract(
                self.solve_baseline(residual[b:]), result[:b] @ self.response, out=result[b:]
            )
            return result

        return precondition
