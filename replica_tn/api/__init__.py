"""The public interface: everything that ``import replica_tn as rt`` offers."""

from replica_tn.api.correlators import covariance_matrix, covariance_spectrum, faf, non_gaussianity
from replica_tn.api.disentangling import disentangle
from replica_tn.api.limits import thermodynamic_limit
from replica_tn.api.loading import load_mixed_state
from replica_tn.api.montecarlo import monte_carlo, self_averaging, stabilizer_deviation
from replica_tn.api.networks import counting_mpo, input_layer, pairing_mpo, replica_network
from replica_tn.api.orders import compare_orders
from replica_tn.api.sampling import sample_twirl
from replica_tn.api.scanning import scan
from replica_tn.api.storing import load, save
from replica_tn.api.twirling import plan, twirl
from replica_tn.engines.base import Plan
from replica_tn.engines.limits.crossover import crossover_bond_dim
from replica_tn.ensembles.random_mps import RandomMPS
from replica_tn.errors import AccuracyWarning, TruncationWarning
from replica_tn.gamps.magic import sample_stabilizer_entropy, stabilizer_entropy
from replica_tn.gamps.state import GAMPS
from replica_tn.operators.base import BoundaryOperator
from replica_tn.operators.purity import Purity
from replica_tn.operators.quantifiers import FAF, IPR, FramePotential, StabilizerPurity
from replica_tn.readers.ci.vectors import from_ci
from replica_tn.readers.files import load_mps, save_mps
from replica_tn.readers.objects import as_mps
from replica_tn.results.estimate import Estimate, MonteCarlo
from replica_tn.results.limits import InfiniteTwirl, ThermodynamicLimit
from replica_tn.results.mixed import MixedTwirl
from replica_tn.results.moments import Moment, moment
from replica_tn.results.orders import Order, OrderComparison
from replica_tn.results.sampled import SampledTwirl
from replica_tn.results.three_copies import ThreeCopyTwirl
from replica_tn.results.two_copies import Twirl
from replica_tn.sources.mixed import MixedState

__all__ = [
    "FAF",
    "GAMPS",
    "IPR",
    "AccuracyWarning",
    "BoundaryOperator",
    "Estimate",
    "FramePotential",
    "InfiniteTwirl",
    "MixedState",
    "MixedTwirl",
    "Moment",
    "MonteCarlo",
    "Order",
    "OrderComparison",
    "Plan",
    "Purity",
    "RandomMPS",
    "SampledTwirl",
    "StabilizerPurity",
    "ThermodynamicLimit",
    "ThreeCopyTwirl",
    "TruncationWarning",
    "Twirl",
    "as_mps",
    "compare_orders",
    "counting_mpo",
    "covariance_matrix",
    "covariance_spectrum",
    "crossover_bond_dim",
    "disentangle",
    "faf",
    "from_ci",
    "input_layer",
    "load",
    "load_mixed_state",
    "load_mps",
    "moment",
    "monte_carlo",
    "non_gaussianity",
    "pairing_mpo",
    "plan",
    "replica_network",
    "sample_stabilizer_entropy",
    "sample_twirl",
    "save",
    "save_mps",
    "scan",
    "self_averaging",
    "stabilizer_deviation",
    "stabilizer_entropy",
    "thermodynamic_limit",
    "twirl",
]
