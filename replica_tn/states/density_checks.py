"""What a density matrix must be, in whatever form it comes, and what is said if it is not."""

from __future__ import annotations

import numpy as np

from replica_tn.numerics.scaled import Array

MOST_ANTIHERMITIAN = 1e-5
"""As a share of the norm. Its square enters the weights, and is then below their promised error."""

MOST_NEGATIVE = 1e-9
"""A negative probability up to this size is taken for round-off."""

ZERO_TRACE = (
    "the trace is zero, up to round-off, so this is no density matrix. If it is a Hamiltonian H, "
    "its thermal state is exp(-beta H)"
)


def check_hermitian(share: float, where: str, hermitian_part: str) -> None:
    """``share`` is the size of ρ − ρ† against ρ + ρ†, as it shows in ``where``."""
    if not share <= MOST_ANTIHERMITIAN:
        raise ValueError(
            f"the matrix is not Hermitian, so it is no density matrix: its anti-Hermitian part is "
            f"{share:.1e} of {where}, and {MOST_ANTIHERMITIAN:g} is allowed. If that is only a "
            f"truncation error, pass the Hermitian part, {hermitian_part}"
        )


def negative_weight(matrix: Array) -> float:
    """Minus the sum of the negative eigenvalues of a matrix of trace one, or zero for round-off."""
    try:  # far quicker than the eigenvalues
        np.linalg.cholesky(matrix + np.diag(np.full(len(matrix), MOST_NEGATIVE / len(matrix))))
    except np.linalg.LinAlgError:
        weight = -float(np.minimum(np.linalg.eigvalsh(matrix), 0).sum())
        return weight * (weight > MOST_NEGATIVE)
    return 0.0


def not_positive(sign: str) -> str:
    """The message for an operator that shows this sign of having negative eigenvalues."""
    return f"this density matrix is not positive: {sign}"
