"""What the readers of arrays and of infinite states advise, done as it is written."""

import numpy as np
import pytest
import quimb.tensor as qtn

import replica_tn as rt
from tests import dense
from tests.helpers import normal, random_arrays

CELL = normal(np.random.default_rng(0), (2, 3, 2, 3))
ARRAYS = random_arrays(4, 3)
MPO = qtn.MPS_rand_state(6, 2, seed=0).partial_trace_to_mpo([0, 1, 2, 3])
MPO.permute_arrays("lrud")
NARROW = qtn.MPS_rand_state(4, 2, seed=0)
GHZ = np.einsum("lp,pr->lpr", np.eye(2), np.eye(2))


def deficit(state, **options):
    return rt.thermodynamic_limit(state, **options).faf_deficit_density


def npz(*arrays, **named):
    np.savez("state.npz", *arrays, **named)
    return "state.npz"


def pickled(arrays):
    return npz(mps=np.array([*arrays, None], object)[:-1])


def of_cell():
    return deficit(CELL)


def of_arrays():
    return 4 - dense.weights(dense.vector(ARRAYS))[2]


CASES = {  # the advice: what earns it, what follows it, and the right value
    "say which with layout=, where": (
        lambda: deficit(CELL.transpose(0, 2, 1, 3)),
        lambda: deficit(CELL.transpose(0, 2, 1, 3), layout="plr"),
        of_cell,
    ),
    "layout= in rt.as_mps": (
        lambda: rt.faf(NARROW.arrays),
        lambda: rt.faf(rt.as_mps(NARROW.arrays, layout="lrp")),
        lambda: rt.faf(NARROW),
    ),
    "pass that to rt.thermodynamic_limit": (
        lambda: rt.load_mps(npz(*CELL)),
        lambda: deficit(npz(*CELL)),
        of_cell,
    ),
    r"call rt.thermodynamic_limit\(psi\)": (
        lambda: rt.load_mps(npz(AL=CELL, AR=CELL)),
        lambda: deficit(npz(AL=CELL, AR=CELL)),
        of_cell,
    ),
    "raise max_bytes": (
        lambda: deficit(npz(*CELL), max_bytes=100),
        lambda: deficit(npz(*CELL), max_bytes="1MB"),
        of_cell,
    ),
    "pick it with name='AL'": (
        lambda: deficit(npz(AL=CELL, C=np.ones((2, 3, 3)))),
        lambda: deficit(npz(AL=CELL, C=np.ones((2, 3, 3))), name="AL"),
        of_cell,
    ),
    r"save those alone: np.savez\(path, \*tensors\)": (
        lambda: deficit(npz(Gamma=CELL / [1, 3, 9], Lambda0=[1.0, 3, 9], Lambda1=[9.0, 3, 1])),
        lambda: deficit(npz(*(CELL / [1, 3, 9] * [1, 3, 9]))),
        of_cell,
    ),
    r"one by one: np.savez\(path, \*arrays\)": (
        lambda: rt.load_mps(pickled(ARRAYS)),
        lambda: rt.faf(rt.load_mps(npz(*ARRAYS))),
        of_arrays,
    ),
    "pass it to rt.twirl": (
        lambda: deficit(rt.as_mps(ARRAYS)),
        lambda: rt.twirl(rt.as_mps(ARRAYS)).expect(rt.FAF()),
        of_arrays,
    ),
    r"MatrixProductOperator\(arrays, shape=...\)": (
        lambda: rt.faf([*MPO.arrays]),
        lambda: rt.faf(rt.MixedState(qtn.MatrixProductOperator(MPO.arrays, shape="lrud"))),
        lambda: rt.faf(rt.MixedState(MPO.to_dense())),
    ),
    "Pass one of them": (
        lambda: deficit([GHZ], layout="lpr"),
        lambda: deficit([GHZ[:1, :, :1]], layout="lpr"),
        lambda: 1,
    ),
    "pass a bond dimension as an int": (
        lambda: deficit(np.array(1)),
        lambda: deficit(1),
        lambda: 1,
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("advice", CASES)
def test_the_advice_gives_the_right_value_without_a_message(advice, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    refused, advised, right = CASES[advice]
    with pytest.raises((ValueError, UserWarning), match=advice):
        refused()
    assert advised() == pytest.approx(right(), abs=1e-10)
