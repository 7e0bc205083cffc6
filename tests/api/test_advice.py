"""Each refusal or warning that gives advice is provoked, and its advice is followed."""

import math
import re
import warnings
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple
from unittest import mock

import numpy as np
import pytest
import quimb.tensor as qtn
import scipy.linalg
import scipy.special

import replica_tn as rt
from tests import dense
from tests.helpers import random_arrays

PSI = random_arrays(4, 2)
VECTOR = dense.unit(dense.vector(PSI))
WEIGHTS = dense.weights(VECTOR)
CZ, ROOT_OF_S = np.diag([1, 1, 1, -1]), np.diag([1, 1, 1, 1j**0.5])
T_STATE = np.array([1, 1j**0.5]).reshape(1, 2, 1)
T_MAGIC = np.log2(4 / 3)


class Case(NamedTuple):
    advice: str
    provoke: Callable
    follow: Callable
    expected: Callable
    error: float = 1e-9


def limited(size, call):
    """On a machine with so many bytes to spare."""
    with mock.patch("psutil.virtual_memory", return_value=mock.Mock(available=size)):
        return call()


def ensemble(*arguments, **options):
    return rt.twirl(rt.RandomMPS(*arguments), **options)


def mirrored(arrays):
    """A GAMPS that only reverses the chain."""
    return rt.GAMPS(arrays, np.kron(np.eye(len(arrays))[::-1], np.eye(2)))


def far_apart():
    """Every mode crosses the middle, so its MPS is priced at the full bond dimension."""
    return mirrored([np.eye(2)[site % 2].reshape(1, 2, 1) for site in range(18)])


def truncated():
    with warnings.catch_warnings(action="ignore", category=rt.TruncationWarning):
        return far_apart().to_mps(max_bond=64)


def compressed(arrays, max_bond):
    psi = rt.as_mps(arrays)
    psi.compress(max_bond=max_bond)
    return psi


def nearly_flat():
    """T states, under bonds of 8 that carry next to nothing."""
    arrays = [1e-3 * array for array in random_arrays(12, 8)]
    for array in arrays:
        array[:1, :, :1] = T_STATE
    return arrays


def times_ipr(factor):
    return rt.BoundaryOperator.from_mpo(factor * rt.IPR().mpo(4))


def conserving():
    """A state of two particles in four modes, as a GAMPS."""
    vector = VECTOR * [index.bit_count() == 2 for index in range(16)]
    return rt.GAMPS(vector, mirrored(PSI).rotation)


def mixed():
    return rt.MixedState(np.outer(VECTOR, VECTOR.conj()))


def qiskit_gate(plain=False):
    from qiskit.circuit.library import CXGate
    from qiskit.quantum_info import Operator

    return Operator(CXGate()).reverse_qargs().data if plain else CXGate()


def long_circuit(kind):
    """Its gates span the chain, but leave a GHZ state."""
    circuit = kind(24)
    circuit.h(0)
    for qubit in range(12):
        circuit.cx(qubit, 23 - qubit)
        if qubit < 11:
            circuit.cx(23 - qubit, qubit + 1)
    return circuit


def difference_of_rings():
    ring = qtn.MPS_rand_state(6, 1, cyclic=True, seed=0)
    nearby = ring.copy()
    nearby.apply_to_arrays(lambda array: array + 1e-4)
    return ring - nearby


def first_amplitude(samples):
    """The eighth power of a uniform probability."""

    def value(state):
        return abs(state.to_dense()[0]) ** 16

    return rt.monte_carlo(value, rt.RandomMPS(1, 1), samples, seed=0, gaussian=False)


ROUNDED = np.round(ROOT_OF_S, 3)
AS_AN_MPS = "Use the GAMPS's to_mps(max_bond=64) in its place"
CASES = {
    "magic of a large GAMPS": Case(
        AS_AN_MPS,
        lambda: limited(10**8, lambda: rt.sample_stabilizer_entropy(far_apart())),
        lambda: rt.sample_stabilizer_entropy(truncated(), shots=128, seed=0).value,
        lambda: 0,
    ),
    "correlators of a large GAMPS": Case(
        "Its covariance_matrix() and expect_majoranas(indices) need no MPS",
        lambda: limited(10**8, lambda: rt.as_mps(far_apart())),
        lambda: [far_apart().covariance_matrix()[0, 1], far_apart().expect_majoranas([0, 1])],
        lambda: [-1, -1j],
    ),
    "exact magic of a long MPS": Case(
        "for an MPS use rt.sample_stabilizer_entropy",
        lambda: rt.stabilizer_entropy([T_STATE] * 21),
        lambda: rt.sample_stabilizer_entropy([T_STATE] * 21, shots=128, seed=0).value,
        lambda: 21 * T_MAGIC,
    ),
    "magic at a large bond": Case(
        "take fewer shots, or compress the MPS",
        lambda: limited(10**7, lambda: rt.sample_stabilizer_entropy(nearly_flat(), shots=400_000)),
        lambda: rt.sample_stabilizer_entropy(compressed(nearly_flat(), 1), 2, 400_000, 0).value,
        lambda: 12 * T_MAGIC,
        0.01,
    ),
    "a long correlator": Case(
        "The cost doubles with each Majorana: take fewer",
        lambda: mirrored([np.eye(2)[0].reshape(1, 2, 1)] * 40).expect_majoranas(range(40)),
        lambda: mirrored([np.eye(2)[0].reshape(1, 2, 1)] * 40).expect_majoranas(range(4)),
        lambda: -1,
    ),
    "a skewed mean": Case(
        "take more samples",
        lambda: first_amplitude(20).error,
        lambda: abs((result := first_amplitude(200)).mean - 1 / 9) < 3 * result.error,
        lambda: True,
    ),
    "self-averaging of many qubits": Case(
        "Take fewer qubits",
        lambda: rt.self_averaging(rt.RandomMPS(60, 2)),
        lambda: 0 < rt.self_averaging(rt.RandomMPS(4, 2), 2, 0).value < 1,
        lambda: True,
    ),
    "a huge sample": Case(
        "rt.twirl(ensemble) needs no samples",
        lambda: rt.RandomMPS(60, 2**30).sample(0),
        lambda: ensemble(60, 2**30).page_curve()[30],
        lambda: 29,
        1e-6,
    ),
    "too many shots": Case(
        "Take fewer, with several seeds",
        lambda: rt.sample_twirl(PSI, 10**14),
        lambda: np.mean([rt.sample_twirl(PSI, 2000, seed).sectors for seed in range(5)], axis=0),
        lambda: rt.twirl(PSI).sectors,
        0.02,
    ),
    "sampling the frame potential": Case(
        "Use rt.twirl",
        lambda: rt.sample_twirl(PSI, 10, 0).expect(rt.FramePotential()),
        lambda: rt.twirl(PSI).expect(rt.FramePotential()),
        lambda: np.sum(WEIGHTS**2 / scipy.special.comb(8, range(9))) / 4**4,
    ),
    "no goal": Case(
        "give max_bond, such as 8, or a tolerance for 1 - fidelity, such as 1e-6",
        lambda: rt.disentangle(PSI),
        lambda: [rt.disentangle(PSI, 8).fidelity, rt.disentangle(PSI, tolerance=1e-6).fidelity],
        lambda: 1,
        1e-6,
    ),
    "a goal out of reach": Case(
        "raise max_bond, or leave it out",
        lambda: rt.disentangle(PSI, 1, tolerance=1e-12, effort=0.01),
        lambda: rt.disentangle(PSI, tolerance=1e-12, effort=0.01).fidelity,
        lambda: 1,
        1e-12,
    ),
    "no memory for a search": Case(
        "Raise memory_limit",
        lambda: rt.disentangle(PSI, 1, memory_limit="1MB"),
        lambda: rt.disentangle(PSI, 1, effort=0.01, memory_limit="2MB").psi.max_bond(),
        lambda: 1,
    ),
    "conserving the number of a GAMPS": Case(
        "pass its to_mps()",
        lambda: rt.disentangle(conserving(), 4, number_conserving=True),
        lambda: rt.disentangle(conserving().to_mps(), 4, number_conserving=True).fidelity,
        lambda: 1,
    ),
    "a complex average": Case(
        "Pass (B + B†) / 2 for the real part, and (B − B†) / 2i for the imaginary part",
        lambda: rt.twirl(PSI).expect(times_ipr(2 + 3j)),
        lambda: rt.twirl(PSI).expect(times_ipr(((2 + 3j) - (2 - 3j)) / 2j)),
        lambda: 3 * rt.twirl(PSI).expect(rt.IPR()),
    ),
    "no operator": Case(
        "such as rt.IPR() or rt.BoundaryOperator.from_mpo(mpo)",
        lambda: rt.moment(PSI).expect(rt.IPR().mpo(4)),
        lambda: rt.moment(PSI).expect(rt.BoundaryOperator.from_mpo(rt.IPR().mpo(4))),
        lambda: np.sum(abs(VECTOR) ** 4),
    ),
    "too few copies": Case(
        "Purity, IPR and FramePotential take copies=3",
        lambda: rt.moment(PSI, 3).expect(rt.IPR()),
        lambda: rt.moment(PSI, 3).expect(rt.IPR(copies=3)),
        lambda: np.sum(abs(VECTOR) ** 6),
    ),
    "a negative logarithm": Case(
        "use expect",
        lambda: rt.moment(PSI).log2_expect(times_ipr(-1)),
        lambda: rt.moment(PSI).expect(times_ipr(-1)),
        lambda: -np.sum(abs(VECTOR) ** 4),
    ),
    "a value below float64": Case(
        "use log2_expect",
        lambda: rt.moment(rt.RandomMPS(2000, 1)).expect(rt.IPR()),
        lambda: rt.moment(rt.RandomMPS(2000, 1)).log2_expect(rt.IPR()),
        lambda: 2000 * np.log2(2 / 3),
    ),
    "deviation of a mixed moment": Case(
        "rt.twirl(rho).as_dict()['haar']",
        lambda: rt.moment(mixed()).deviation(rt.IPR()),
        lambda: rt.twirl(mixed()).as_dict()["haar"]["log2_ipr"],
        lambda: np.log2(2 / 17),
    ),
    "errors after max_bond": Case(
        "Twirl with tolerance=1e-4",
        lambda: rt.twirl(PSI, max_bond=1).page_curve_error(),
        lambda: rt.twirl(PSI, tolerance=1e-4).page_curve_error(),
        lambda: 0,
        1e-4,
    ),
    "max_bond of an ensemble": Case(
        "for an ensemble, lower its bond_dim",
        lambda: ensemble(4, 2, True, max_bond=1),
        lambda: ensemble(4, 1, True).expect(rt.FAF()),
        lambda: 0,
    ),
    "logarithms of a state's sectors": Case(
        "use sectors",
        lambda: rt.twirl(PSI).log2_sectors,
        lambda: rt.twirl(PSI).sectors.sum(),
        lambda: 1,
    ),
    "exact weights of a network": Case(
        "for an ensemble, by the default method",
        lambda: ensemble(2, 2, method="network").exact_weights(),
        lambda: ensemble(2, 2).exact_weights()[1] == Fraction(4, 5),
        lambda: True,
    ),
    "exact weights of many qubits": Case(
        "use log2_weights",
        lambda: ensemble(1001, 1, True, max_degree=2).exact_weights(),
        lambda: ensemble(1001, 1, True, max_degree=2).log2_weights[2],
        lambda: np.log2(1001),
    ),
    "exact weights after many gates": Case(
        "use weights or log2_weights",
        lambda: ensemble(4, 2, True).doped("CZ", 10**5).exact_weights(),
        lambda: ensemble(4, 2, True).doped("CZ", 10**5).weights,
        lambda: ensemble(4, 16, True).weights,
    ),
    "exact weights after a rounded gate": Case(
        "a named gate, or one that is exact in binary",
        lambda: ensemble(4, 2).doped(ROOT_OF_S).exact_weights(),
        lambda: (
            ensemble(4, 2).doped(CZ).exact_weights() == ensemble(4, 2).doped("CZ").exact_weights()
        ),
        lambda: True,
    ),
    "a million qubits": Case(
        "FAF and the purity of a small block work at any size, and rt.thermodynamic_limit",
        lambda: ensemble(10**6, 2).page_curve(),
        lambda: [
            ensemble(10**6, 2).expect(rt.FAF()) / 10**6,
            ensemble(10**6, 2).expect(rt.Purity(2)),
        ],
        lambda: [1 - rt.thermodynamic_limit(2).faf_deficit_density, 1 / 4],
        1e-5,
    ),
    "gates after max_degree": Case(
        "twirl with a higher max_degree, or without one",
        lambda: rt.twirl(PSI, max_degree=2).doped("CZ").expect(rt.FAF()),
        lambda: rt.twirl(PSI, max_degree=6).doped("CZ").expect(rt.FAF()),
        lambda: rt.twirl(PSI).doped("CZ").expect(rt.FAF()),
    ),
    "gates on three copies": Case(
        "twirl with copies=2",
        lambda: ensemble(2, 2, copies=3).doped("CZ"),
        lambda: ensemble(2, 2, copies=2).doped("CZ").weights,
        lambda: ensemble(2, 2).weights,
    ),
    "a Qiskit gate": Case(
        "qiskit.quantum_info.Operator(gate).reverse_qargs().data",
        lambda: rt.twirl(PSI).doped(qiskit_gate()),
        lambda: rt.twirl(PSI).doped(qiskit_gate(plain=True)).weights,
        lambda: rt.twirl(PSI).doped(np.eye(4)[[0, 1, 3, 2]]).weights,
    ),
    "a rounded gate": Case(
        "scipy.linalg.polar(np.array(gate, complex))[0]",
        lambda: rt.twirl(PSI).doped(ROUNDED),
        lambda: rt.twirl(PSI).doped(scipy.linalg.polar(np.array(ROUNDED, complex))[0]).weights,
        lambda: rt.twirl(PSI).doped(ROOT_OF_S).weights,
    ),
    "a gate on one qubit in the limit": Case(
        "dope a twirl of finite N",
        lambda: rt.thermodynamic_limit(4, True).doped("H", 1),
        lambda: ensemble(4, 4, True).doped("H", 200).weights[-1] < 1,
        lambda: True,
    ),
    "entropy of a doped limit": Case(
        "page_curve() of rt.twirl(rt.RandomMPS(N, 4, True)).doped(gate, times) at a large N",
        lambda: rt.thermodynamic_limit(4, True).doped("CZ", 0.01).entropy_density(),
        lambda: ensemble(100, 4, True).doped("CZ", 1).page_curve()[50] / 100,
        lambda: rt.thermodynamic_limit(4, True).entropy_density(),
        0.02,
    ),
    "a limit below float64": Case(
        "use a smaller bond_dim",
        lambda: rt.thermodynamic_limit(2**600, True).faf_deficit_density,
        lambda: rt.thermodynamic_limit(2**300, True).faf_deficit_density * 2**600,
        lambda: 5,
    ),
    "a network that cancels": Case(
        "convert the state with rt.as_mps",
        lambda: rt.moment(difference_of_rings()).expect(rt.Purity(3)),
        lambda: rt.moment(rt.as_mps(difference_of_rings())).expect(rt.Purity(3)),
        lambda: dense.purity(dense.unit(difference_of_rings().to_dense()), 3),
    ),
    "beta beyond float64": Case(
        "use coefficients()",
        lambda: rt.Purity(1).beta(3000),
        lambda: float(rt.Purity(1).coefficients(3000)[1]),
        lambda: 1 / 6000,
    ),
    "weights beyond float64": Case(
        "use log2_weights",
        lambda: ensemble(1100, 1, True).weights,
        lambda: ensemble(1100, 1, True).log2_weights[1100],
        lambda: math.log2(math.comb(1100, 550)),
    ),
    "gates beyond float64": Case(
        "take fewer",
        lambda: ensemble(4, 2, True).doped("CZ", 3000).trace_distance(),
        lambda: 0 < ensemble(4, 2, True).doped("CZ", 30).trace_distance() < 1e-6,
        lambda: True,
    ),
    "a deviation below float64": Case(
        "is about 2^-1209, outside float64: use that power as its size",
        lambda: ensemble(3000, 2**1200).deviation(rt.FAF()),
        lambda: -1209,
        lambda: np.log2(-ensemble(3000, 2**600).deviation(rt.FAF())) - 600,
        1,
    ),
    "a wide circuit": Case(
        "for a circuit with quimb's CircuitMPS",
        lambda: limited(10**7, lambda: rt.as_mps(long_circuit(qtn.Circuit))),
        lambda: rt.faf(long_circuit(qtn.CircuitMPS)),
        lambda: 24,
    ),
}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_advice_works_as_written(case):
    refusals = (ValueError, TypeError, MemoryError, rt.AccuracyWarning)
    with pytest.raises(refusals, match=re.escape(case.advice)):
        case.provoke()
    np.testing.assert_allclose(case.follow(), case.expected(), rtol=0, atol=case.error)
