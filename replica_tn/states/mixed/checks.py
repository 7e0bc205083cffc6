"""What a density matrix must be, in whatever form it comes, and what is said if it is not."""

from __future__ import annotations

import numpy as np

from replica_tn.errors import warn
from replica_tn.numerics.scaled import Array

_HARMLESS_ANTIHERMITIAN = 1e-5  # its square enters the weights, below their promised error
_MOST_ANTIHERMITIAN = 1e-2  # up to here it can be the error of Trotter steps or of a truncation

MOST_NEGATIVE = 1e-9
"""A negative probability up to this size is taken for round-off."""

ZERO_TRACE = (
    "the trace is zero, up to round-off, so this is no density matrix. If it is a Hamiltonian H, "
    "its thermal state is exp(-beta H)"
)


def check_hermitian(
    share: float, where: str, hermitian_part: str, effect: str = "Its Hermitian part is taken"
) -> bool:
    """Whether the anti-Hermitian part is harmless. It is ``share`` of ρ, as it shows in ``where``.

    If not, a warning gives the ``effect``, or an error the code for the ``hermitian_part``.
    """
    if share <= _HARMLESS_ANTIHERMITIAN:
        return True
    found = f"the matrix is not Hermitian: its anti-Hermitian part is {share:.1e} of {where}"
    if not share <= _MOST_ANTIHERMITIAN:
        raise ValueError(
            f"{found}, and a density matrix may have {_MOST_ANTIHERMITIAN:g}. If that is only a "
            f"Trotter or truncation error, pass or save the Hermitian part, {hermitian_part}"
        )
    warn(f"{found}. {effect}")
    return False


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
