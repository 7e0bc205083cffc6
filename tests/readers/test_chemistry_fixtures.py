"""block2 and ffsim, through stand-ins that hold what ``chemistry_libraries.py`` got from them."""

import json
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import replica_tn as rt
from tests.helpers import DATA, assert_amplitudes, assert_same_ray
from tests.readers import fermions

BLOCK2, FFSIM = (
    json.loads((DATA / "chemistry" / f"{name}.json").read_text()) for name in ("block2", "ffsim")
)


def stand_in(module, name, **attributes):
    return type(name, (SimpleNamespace,), {"__module__": module})(**attributes)


def label(charge, mode="SZ"):
    return stand_in("block2", mode, **dict(zip(("n", "twos", "pg"), charge, strict=True)))


def algebra_mps(mode="SZ", scale=1.0):
    def block(charges, data):
        reduced = np.array(data) * scale ** (1 / 10)  # of the squared norm
        return SimpleNamespace(q_labels=[label(q, mode) for q in charges], reduced=reduced)

    tensors = [SimpleNamespace(blocks=[block(*b) for b in site]) for site in BLOCK2["algebra"]]
    return stand_in("pyblock2.algebra.core", "MPS", tensors=tensors)


def driver_mps(mode="SZ", name="MPS", form=BLOCK2["canonical_form"], basis=BLOCK2["basis"]):
    tensors = [
        SimpleNamespace(data=[[((label(a), label(b)), x) for a, b, x in blocks] for blocks in site])
        for site in BLOCK2["unfused"]
    ]
    info = SimpleNamespace(
        target=label((5, 1, 0), mode),
        basis=[SimpleNamespace(quanta=list(map(label, site))) for site in basis],
        left_dims_fci=[SimpleNamespace(n=1)] * 6,  # as after mps_change_to_sz
    )
    base = type(stand_in("block2.sz", "MPS"))
    kind = type(name, (base,), {"__module__": "block2.sz"})
    return kind(info=info, canonical_form=form, tensors=tensors)


@pytest.fixture(autouse=True)
def _block2(monkeypatch):
    monkeypatch.setitem(sys.modules, "block2.sz", SimpleNamespace(UnfusedMPS=lambda mps: mps))


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_norm_of_a_converted_multiplet():
    for sound in (1, 1 / 2, 1 / 4, 1 / 6):
        rt.as_mps(algebra_mps(scale=sound))
    for other in (0.36, 1 / 3, 0.500001, 1 / 8):
        with pytest.warns(UserWarning, match=f"squared norm {other:.6g}, .* site 0"):
            rt.as_mps(algebra_mps(scale=other))


@pytest.mark.parametrize("make", [driver_mps, algebra_mps])
def test_block2(make):
    assert_same_ray(make(), fermions.ci_vector(BLOCK2["pyscf_ci"], 5, (3, 2)), 1e-10)
    hopping, _ = fermions.correlators(rt.covariance_matrix(make()))
    np.testing.assert_allclose(hopping, fermions.interleaved(*BLOCK2["density"]), atol=1e-12)
    fermions.assert_charges_can_be_found(fermions.tensors_of(rt.as_mps(make())))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: driver_mps("SU2"), "mps_change_to_sz"),
        (lambda: algebra_mps("SU2"), "mps_change_to_sz"),
        (lambda: driver_mps("SGF"), "mode SGF"),
        (lambda: driver_mps(name="MultiMPS"), "split_mps"),
        (lambda: driver_mps(form="LCCRR"), "one tensor for two sites"),
        (lambda: driver_mps(basis=[[(n, 0, 0) for n in range(4)]] * 5), "no orbital of electrons"),
    ],
)
def test_block2_states_that_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        rt.twirl(make())


@pytest.mark.parametrize("record", FFSIM, ids=lambda record: str(record["nelec"]))
def test_ffsim(record):
    vec, density = (np.tensordot([1, 1j], record[key], 1) for key in ("vec", "density"))
    norb, nelec = record["norb"], record["nelec"]
    state = stand_in("ffsim.states.states", "StateVector", vec=vec, norb=norb, nelec=nelec)
    assert_amplitudes(state, fermions.ci_vector(vec, norb, np.atleast_1d(nelec)))
    hopping, _ = fermions.correlators(rt.covariance_matrix(state))
    np.testing.assert_allclose(hopping, density, atol=1e-13)
    with pytest.raises(ValueError, match="has norb=4"):
        rt.from_ci(state, 4, (1, 3))
