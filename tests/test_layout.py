"""What import-linter cannot see of the layout."""

import ast
from collections import defaultdict

import pytest

import replica_tn as rt
from replica_tn.commutant.weights import GaussianWeights
from replica_tn.engines import planner
from replica_tn.engines.base import Engine, Job
from replica_tn.sources import kinds
from replica_tn.sources.base import Origin, Source
from tests import dense
from tests.helpers import ROOT, assert_weights, random_arrays

PACKAGE = ROOT / "replica_tn"


def test_no_folder_uses_a_private_name_of_another():
    owners, used = defaultdict(set), set()
    for path in PACKAGE.rglob("*.py"):
        folder = path.relative_to(PACKAGE).parts[0]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            match node:
                case ast.FunctionDef(name) | ast.ClassDef(name) | ast.Name(name, ast.Store()):
                    owners[name].add(folder)
                case ast.Attribute(ast.Name("self"), name, ast.Store()):
                    owners[name].add(folder)
                case ast.Attribute(_, name) | ast.alias(name):
                    used.add((name, folder))
    private = [(name, folder) for name, folder in used if name[0] == "_" and name[1] != "_"]
    assert len(private) > 50
    assert [(name, f) for name, f in private if owners[name] and f not in owners[name]] == []


def test_a_new_source_needs_only_its_layer(monkeypatch):
    arrays = random_arrays(3, 2)

    class Mine(Source):
        n_qubits = 3

        def __str__(self):
            return "mine"

        def origin(self):
            return Origin("mine")

        def layer(self, copies):
            return kinds.read_source(arrays).layer(copies)

    monkeypatch.setattr(kinds, "_KINDS", [(lambda obj: obj is Mine, lambda _: Mine())])
    vector = dense.vector(arrays)
    assert_weights(rt.twirl(Mine).weights, dense.weights(vector))
    assert rt.twirl(Mine).summary().startswith("mine")
    assert rt.moment(Mine).expect(rt.Purity(1)) == pytest.approx(dense.purity(vector, 1))


def test_a_new_engine_is_chosen_by_its_price(monkeypatch):
    def price(request):
        return Job(request.plan("mine", 1, 1), lambda *_: GaussianWeights(request.source.n_qubits))

    mine = Engine(lambda request: request.source.n_qubits == 2, price)
    monkeypatch.setattr(planner, "TUNED", (mine, *planner.TUNED))
    assert [rt.twirl(random_arrays(n, 2)).method for n in (2, 3)] == ["mine", "sweep"]
