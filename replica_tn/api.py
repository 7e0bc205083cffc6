"""The public interface: everything that ``import replica_tn as rt`` offers."""

from replica_tn.commutant.pairing import counting_mpo, pairing_mpo
from replica_tn.contraction.layers import input_layer, replica_network
from replica_tn.ensembles.random_mps import RandomMPS
from replica_tn.errors import AccuracyWarning
from replica_tn.operators.base import BoundaryOperator
from replica_tn.operators.purity import Purity
from replica_tn.operators.quantifiers import FAF, IPR, FramePotential, StabilizerPurity
from replica_tn.states.convert import as_mps
from replica_tn.twirling import plan, twirl

__all__ = [
    "FAF",
    "IPR",
    "AccuracyWarning",
    "BoundaryOperator",
    "FramePotential",
    "Purity",
    "RandomMPS",
    "StabilizerPurity",
    "as_mps",
    "counting_mpo",
    "input_layer",
    "pairing_mpo",
    "plan",
    "replica_network",
    "twirl",
]
