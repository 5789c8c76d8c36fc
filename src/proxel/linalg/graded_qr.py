"""Ridge regression by a QR factorisation that finds the rank whatever the units of the columns."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from proxel.arrays import Array
from proxel.linalg.qr import pivoted_qr
from proxel.runtime.clock import check_time
from proxel.runtime.threads import sum_of_parts


class GradedQR:
    """`A = basis @ rows`, where `basis` is orthonormal and `rows` has full row rank.

    What is left of a column after the earlier ones counts as zero if it is within its own entry of
    `limits`. One limit for all, as an SVD has, would drop small columns that are independent.
    """

    def __init__(self, A: Array, limits: Array) -> None:
        bases = [np.zeros((len(A), 0))]
        blocks = [np.zeros((0, A.shape[1]))]
        frame = None
        A = A * (np.linalg.norm(A, axis=0) > limits)
        while A.any():
            Q, R, pivots = pivoted_qr(A)
            frame = Q if frame is None else frame @ Q
            R = R[:, np.argsort(pivots)]
            R[np.sqrt(np.cumsum(R[::-1] ** 2, axis=0))[::-1] <= limits] = 0.0
            # From the first pivot that was rounding on, the rest is factorised again without it.
            sound = int(np.append(R[np.arange(len(R)), pivots[: len(R)]] == 0, True).argmax())
            bases.append(frame[:, :sound])
            blocks.append(R[:sound])
            A = R[sound:]
            frame = frame[:, sound:]
        self.basis = np.hstack(bases)
        self.rows = np.vstack(blocks)

    def solve(self, targets: Array, l2: float) -> tuple[Array, Array]:
        """The shortest minimiser of `|targets - A w|^2 + l2 |w|^2`, and `targets - A w` there.

        That residual is not found by subtraction, so it keeps its digits when it is tiny.
        """
        rows = self.rows
        inside = self.basis.T @ targets
        if not len(rows):
            return np.zeros((rows.shape[1], targets.shape[1])), targets
        rank, d = rows.shape
        work = rows.size * (1 + rank / 25)  # BLAS does some 25 multiplications in the time of one.
        gram = sum_of_parts(lambda j, stop: rows[:, j:stop] @ rows[:, j:stop].T, d, work, rank**2)
        check_time(rank**3)
        # Pivoting leaves a matrix that is well conditioned but for the scale of each row.
        factor = cho_factor(gram + l2 * np.eye(rank), check_finite=False)
        duals = cho_solve(factor, inside)
        w = rows.T @ duals
        correction = cho_solve(factor, inside - rows @ w - l2 * duals)
        residuals = self.basis @ (l2 * (duals + correction))
        if len(rows) < len(targets):
            residuals += targets - self.basis @ inside
        return w + rows.T @ correction, residuals
