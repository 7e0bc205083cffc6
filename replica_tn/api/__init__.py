"""The public interface: everything that ``import replica_tn as rt`` offers."""

from replica_tn.api.correlators import covariance_matrix, faf
from replica_tn.api.montecarlo import monte_carlo, self_averaging, stabilizer_deviation
from replica_tn.api.networks import input_layer, replica_network
from replica_tn.api.orders import compare_orders
from replica_tn.api.scanning import scan
from replica_tn.api.twirling import plan, twirl
from replica_tn.commutant.pairing import counting_mpo, pairing_mpo
from replica_tn.ensembles.random_mps import RandomMPS
from replica_tn.errors import AccuracyWarning, TruncationWarning
from replica_tn.gamps.magic import sample_stabilizer_entropy, stabilizer_entropy
from replica_tn.gamps.state import GAMPS
from replica_tn.operators.base import BoundaryOperator
from replica_tn.operators.purity import Purity
from replica_tn.operators.quantifiers import FAF, IPR, FramePotential, StabilizerPurity
from replica_tn.readers.files import load_mps, save_mps
from replica_tn.readers.objects import as_mps
from replica_tn.results.limits import crossover_bond_dim, thermodynamic_limit
from replica_tn.results.moments import moment
from replica_tn.results.sampled import sample_twirl

__all__ = [
    "FAF",
    "GAMPS",
    "IPR",
    "AccuracyWarning",
    "BoundaryOperator",
    "FramePotential",
    "Purity",
    "RandomMPS",
    "StabilizerPurity",
    "TruncationWarning",
    "as_mps",
    "compare_orders",
    "counting_mpo",
    "covariance_matrix",
    "crossover_bond_dim",
    "faf",
    "input_layer",
    "load_mps",
    "moment",
    "monte_carlo",
    "pairing_mpo",
    "plan",
    "replica_network",
    "sample_stabilizer_entropy",
    "sample_twirl",
    "save_mps",
    "scan",
    "self_averaging",
    "stabilizer_deviation",
    "stabilizer_entropy",
    "thermodynamic_limit",
    "twirl",
]
