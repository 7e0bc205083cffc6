"""What the library answers, as plain data: for exact inputs by every route, and for saved files."""

import contextlib
import json
import re
import tempfile

import numpy as np
import quimb.tensor as qtn

import replica_tn as rt
from tests import dense, surface
from tests.mixed_states import as_mpo, matrix_of, purified, squared


def fixed_arrays(n, bond, physical=(2,), real=False, parity=False, power=0):
    """Irregular tensors that need no random generator. Their Schmidt values fall as a ``power``."""
    arrays = []
    for site in range(n):
        shape = (bond if site else 1, *physical, bond if site < n - 1 else 1)
        k = np.arange(1.0, np.prod(shape) + 1).reshape(shape) + 7 * site
        array = np.cos(k**2) if real else np.cos(k**2) + 1j * np.sin(2 * k**2 + site)
        array = array * (np.indices(shape).sum(axis=0) % 2 == 0) if parity else array
        arrays.append(array * (1.0 + np.arange(shape[-1])) ** -power)
    return arrays


def ring(n):
    arrays = fixed_arrays(n + 2, 2)[1:-1]
    return qtn.MatrixProductState(arrays, shape="lpr")


def rotated(arrays):
    size = 2 * len(arrays)
    matrix = np.cos(np.arange(size**2) ** 2.0).reshape(size, size)
    return rt.GAMPS.from_hamiltonian(arrays, matrix - matrix.T)


def phase_gate(angle):
    return np.diag([1, 1, 1, np.exp(1j * angle)])


COMPLEX, EVEN = fixed_arrays(5, 3), fixed_arrays(6, 4, real=True, parity=True)
THREE = fixed_arrays(3, 2)
PURIFYING = fixed_arrays(3, 2, (2, 2))
CELL = fixed_arrays(4, 2)[1:-1]
CI = np.cos(np.arange(9.0) ** 2).reshape(3, 3)

EXACT = {
    "sweep": lambda: rt.twirl(COMPLEX, method="sweep"),
    "network": lambda: rt.twirl(COMPLEX, method="network"),
    "real, with parity": lambda: rt.twirl(EVEN),
    "vector": lambda: rt.twirl(dense.vector(THREE)),
    "one qubit": lambda: rt.twirl(np.array([0.6, 0.8j])),
    "GHZ": lambda: rt.twirl(qtn.MPS_ghz_state(6)),
    "Gaussian": lambda: rt.twirl(qtn.MPS_computational_state("0110")),
    "ring": lambda: rt.twirl(ring(4)),
    "CI vector": lambda: rt.twirl(rt.from_ci(CI, 3, (2, 1))),
    "twirl of a GAMPS": lambda: rt.twirl(rotated(THREE)),
    "max_degree": lambda: rt.twirl(COMPLEX, max_degree=4),
    "max_bond": lambda: rt.twirl(COMPLEX, max_bond=2),
    "doped": lambda: rt.twirl(EVEN).doped("CZ", 3).doped(phase_gate(0.7)),
    "doped, parity broken": lambda: rt.twirl(EVEN).doped("H", 2),
    "doped, max_degree": lambda: rt.twirl(EVEN, max_degree=8).doped("SWAP"),
    "matrix": lambda: rt.twirl(rt.MixedState(3 * matrix_of(PURIFYING))),
    "MPO": lambda: rt.twirl(rt.MixedState(as_mpo(squared(PURIFYING)))),
    "MPO, network": lambda: rt.twirl(rt.MixedState(as_mpo(squared(PURIFYING))), method="network"),
    "purification": lambda: rt.twirl(purified(PURIFYING)),
    "purification, max_degree": lambda: rt.twirl(purified(PURIFYING), max_degree=4),
    "doped mixed state": lambda: rt.twirl(purified(PURIFYING)).doped("CZ", 2),
    "Gaussian reference": lambda: rt.twirl(purified(PURIFYING)).gaussian,
    "ensemble": lambda: rt.twirl(rt.RandomMPS(6, 3)),
    "ensemble with parity": lambda: rt.twirl(rt.RandomMPS(6, 4, True)),
    "ensemble, network": lambda: rt.twirl(rt.RandomMPS(4, 2), method="network"),
    "ensemble, max_degree": lambda: rt.twirl(rt.RandomMPS(1000, 2**70), max_degree=4),
    "Haar ensemble": lambda: rt.twirl(rt.RandomMPS(4, 16)),
    "doped ensemble": lambda: rt.twirl(rt.RandomMPS(6, 2, True)).doped("CZ", 50),
    "three copies": lambda: rt.twirl(THREE, copies=3),
    "three copies of an ensemble": lambda: rt.twirl(rt.RandomMPS(4, 2, True), copies=3),
    "moment": lambda: rt.moment(COMPLEX),
    "third moment of an ensemble": lambda: rt.moment(rt.RandomMPS(4, 2), 3),
    "limit": lambda: rt.thermodynamic_limit(4, True),
    "doped limit": lambda: rt.thermodynamic_limit(3).doped("CZ", 0.25),
    "infinite": lambda: rt.thermodynamic_limit(CELL, layout="lpr"),
    "GAMPS": lambda: rotated(THREE),
    "scan": lambda: rt.scan([3, 4], 2),
    "crossover": lambda: rt.crossover_bond_dim(12),
    "faf only": lambda: _printed("twirl state.npz --faf-only --faf-order 2"),
    "faf only, mixed": lambda: _printed("twirl matrix.npy --faf-only"),
}
"""None has a ``tolerance`` or draws anything, so a right answer cannot change."""


def _printed(command):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return json.loads(surface.run(f"{command} --json"))


def _operator(result):
    """A user's own, which no closed form knows."""
    return rt.BoundaryOperator.from_mpo(rt.Purity([0]).mpo(result.n_qubits))


def _table(result):
    """The cells of the first table in the summary, without their errors."""
    (table, *_) = (part for part in result.summary().split("\n\n") if "\n--" in part)
    rows = [re.split(r" {2,}", line) for line in table.splitlines() if not line.startswith("--")]
    return {name: [cell.partition(" ±")[0] for cell in cells] for name, *cells in rows}


_SHOWN = {"as_dict": lambda r: r.as_dict(), "summary": _table}
_AVERAGE = {
    "page_curve": lambda r: r.page_curve(),
    "purity": lambda r: r.expect(rt.Purity(1, copies=r.copies)),
    "log2_ipr": lambda r: r.log2_expect(rt.IPR(copies=r.copies)),
}
_TWIRLED = {
    **_AVERAGE,
    **_SHOWN,
    "against parity": lambda r: {k: v for k, v in r.as_dict("parity").items() if "dev" in k},
    "purity_error": lambda r: r.log2_expect_error(rt.Purity(1, copies=r.copies)),
}
_QUESTIONS = {
    rt.Twirl: _TWIRLED
    | {
        "weights": lambda r: r.weights,
        "sectors": lambda r: r.sectors,
        "own operator": lambda r: r.expect(_operator(r)) if r.n_qubits < 100 else None,
    },
    rt.ThreeCopyTwirl: _TWIRLED | {"trace_distance_bound": lambda r: r.trace_distance_bound()},
    rt.Moment: _AVERAGE,
    rt.SampledTwirl: _SHOWN | {"purity": lambda r: r.expect(rt.Purity(1)).value},
    rt.InfiniteTwirl: _SHOWN | {"at 0.2": lambda r: r.entropy_density(0.2)},
    rt.ThermodynamicLimit: {
        "faf_deficit_density": lambda r: r.faf_deficit_density,
        "deviations": lambda r: [r.ipr_deviation, r.frame_potential_deviation, r.trace_distance],
        "entropy_density": lambda r: r.entropy_density(),
    },
    rt.OrderComparison: _SHOWN,
    rt.MonteCarlo: _SHOWN,
    rt.GAMPS: {
        "fidelity": lambda r: r.fidelity,
        "probabilities": lambda r: np.abs(r.to_dense()) ** 2,
        "covariance": lambda r: r.covariance_matrix()[0],
        "covariance_spectrum": rt.covariance_spectrum,
        "non_gaussianity": rt.non_gaussianity,
        "stabilizer_entropy": rt.stabilizer_entropy,
    },
    qtn.MatrixProductState: {
        "exponent": lambda r: r.exponent,
        "entries": lambda r: [[t.data.real.ravel(), t.data.imag.ravel()] for t in r],
    },
    object: {"value": lambda r: r},
}


def answers(result):
    """By question. One that this result refuses is left out."""
    found = {}
    for name, ask in next(q for kind, q in _QUESTIONS.items() if isinstance(result, kind)).items():
        with contextlib.suppress(ValueError, MemoryError):
            found[name] = ask(result)
    return json.loads(json.dumps(found, default=np.ndarray.tolist))


def opened(path):
    """The `answers` of a saved file, and what ``replica-tn show`` takes from its header."""
    if path.name.startswith("state"):
        return answers(rt.load_mps(path))
    found = answers(rt.load(path))
    if path.name.startswith("command") and "as_dict" in found:
        with contextlib.chdir(path.parent):
            found["show"] = json.loads(surface.run(f"show {path.name} --json"))
    return found
