"""Results as plain values and arrays, from which they come back with every digit."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from flint import arb

from replica_tn.accuracy.ladder import ENDS, Ladder, Rung
from replica_tn.commutant.doping.gates import Gate
from replica_tn.commutant.overlaps import Overlaps, SplitOverlaps
from replica_tn.commutant.weights import FloatWeights
from replica_tn.engines.sweep.infinite import Growth
from replica_tn.engines.transfer.two_copies import TransferWeights, ensemble_weights
from replica_tn.ensembles.random_mps import MAX_COPIES, RandomMPS, checked_bond_dim
from replica_tn.errors import checked_choice, checked_flag, checked_int, checked_positive
from replica_tn.numerics.scaled import Array, Scaled
from replica_tn.readers.containers.limits import DamagedError
from replica_tn.readers.plain.arrays import from_site_arrays
from replica_tn.results.estimate import MonteCarlo
from replica_tn.results.limits import InfiniteTwirl, ThermodynamicLimit
from replica_tn.results.mixed import MixedTwirl
from replica_tn.results.moments import Moment, moment
from replica_tn.results.orders import Order, OrderComparison
from replica_tn.results.sampled import SampledTwirl
from replica_tn.results.three_copies import ThreeCopyTwirl
from replica_tn.results.two_copies import Twirl
from replica_tn.sources.base import Origin, Source
from replica_tn.sources.ensemble import EnsembleSource
from replica_tn.sources.mixed import DensitySource, PurifiedSource
from replica_tn.sources.mps import MPSSource, mps_source
from replica_tn.states.canonical import canonicalise
from replica_tn.states.infinite.uniform import uniform_state
from replica_tn.states.mixed.density_mpo import density_mpo
from replica_tn.support.memory import memory_budget

Result = TypeVar("Result")


class Record(NamedTuple):
    """``values`` can be written as JSON. ``version`` is the oldest format that can hold it."""

    values: dict[str, Any]
    arrays: Mapping[str, Array]
    version: int = 1

    def tensors(self, count: int) -> list[Array]:
        """The arrays A0, A1, …, each with three axes and finite entries."""
        tensors = [self.arrays[f"A{site}"] for site in range(checked_int("sites", count, 1))]
        if not all(t.ndim == 3 and t.shape[1] == 2 and np.isfinite(t).all() for t in tensors):
            raise DamagedError("its tensors should be finite, with axes (left, physical, right)")
        return tensors

    def array(self, name: str, length: int, kinds: str = "f") -> Array:
        """A vector of finite numbers, of one of NumPy's ``kinds``."""
        array = self.arrays[name]
        if (
            array.shape != (length,)
            or array.dtype.kind not in kinds
            or not np.isfinite(array).all()
        ):
            raise DamagedError(f"{name!r} should hold {length} finite numbers")
        return array


@dataclass(frozen=True)
class Codec(Generic[Result]):
    """The way from one type to a record, and back. ``kind`` names it in a file."""

    kind: str
    type: type[Result]
    pack: Callable[[Result], Record]
    unpack: Callable[[Record], Result]


_SHARED = ("n_qubits", "method", "reference", "fidelity", "error_bound")
_DEFICIT = "faf_deficit_density"


def _fields(result: Twirl | ThreeCopyTwirl | SampledTwirl, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names} | {"origin": asdict(result._origin)}


def _arguments(record: Record, names: Sequence[str]) -> dict[str, Any]:
    checked_int("n_qubits", record.values["n_qubits"], 1)
    origin = Origin(**record.values["origin"])
    return {name: record.values[name] for name in names} | {"_origin": origin}


def _pack_twirl(twirl: Twirl) -> Record:
    """The record of a twirl, in the oldest format that can hold its errors, gates and purity."""
    if doping := twirl._doping:
        values, arrays, _ = _pack_twirl(doping.undoped)
        rounds = [{"gate": _gate_text(gate), "times": times} for gate, times in doping.rounds]
        return Record(values | {"doping": rounds}, arrays, version=3)
    values, weights = _fields(twirl, (*_SHARED, "max_degree")), twirl._source
    parts: dict[str, Scaled] = {}
    if isinstance(weights, FloatWeights):
        parts = {"weights": weights.values, "round_off": weights.round_off}
        for i, (_, other) in enumerate(weights.alternatives):
            parts[f"alternative{i}"] = other.values
    elif isinstance(weights, TransferWeights):  # what has been computed so far, by precision
        known = list(weights.known.items())
        values["balls"] = {str(bits): [*map(_ball_text, balls)] for bits, balls in known}
    if twirl.ladder:
        factors = [factor for factor, _ in weights.alternatives]
        values |= {"ladder": asdict(twirl.ladder), "factors": factors}
    if isinstance(twirl, MixedTwirl):
        gaussian, values["mixed"] = twirl._gaussian_weights, True
        parts |= {"gaussian": gaussian.values, "gaussian_round_off": gaussian.round_off}
    arrays = {
        f"{name}_{key}": array for name, part in parts.items() for key, array in vars(part).items()
    }
    return Record(values, arrays, 3 if "mixed" in values else 2 if twirl.ladder else 1)


def _unpack_twirl(record: Record) -> Twirl:
    twirl = _unpack_undoped(record)
    for step in record.values.get("doping", ()):
        twirl = twirl.doped(_gate(**step["gate"]), checked_int("times", step["times"], 0))
    return twirl


def _unpack_undoped(record: Record) -> Twirl:
    arguments = _arguments(record, (*_SHARED, "max_degree"))
    n, facts = arguments["n_qubits"], arguments["_origin"].facts
    size = checked_int("max_degree", arguments["max_degree"], 0, 2 * n) + 1

    def scaled(name: str) -> Scaled:
        exponent = record.array(f"{name}_exponent", size, "i")
        return Scaled(record.array(f"{name}_mantissa", size), exponent)

    if arguments["method"] == "transfer":
        weights = ensemble_weights(RandomMPS(n, facts["bond_dim"], facts["parity"]), progress=None)
        if isinstance(weights, TransferWeights):
            for bits, texts in record.values["balls"].items():
                weights.known[int(bits)] = [*map(_ball, texts)]
        return Twirl(_source=weights, **arguments)
    is_pure = not record.values.get("mixed")
    floats = FloatWeights(n, scaled("weights"), scaled("round_off"), is_pure=is_pure)
    if record.version == 2 or "ladder" in record.values:
        floats = floats.with_alternatives(
            (checked_positive("a factor", factor), scaled(f"alternative{i}"))
            for i, factor in enumerate(record.values["factors"])
        )
        arguments["ladder"] = ladder = _ladder(**record.values["ladder"])
        if not ladder.rungs or (arguments["error_bound"] and not floats.alternatives):
            raise DamagedError("its ladder has no rungs, or no errors")
    if is_pure:
        return Twirl(_source=floats, **arguments)
    gaussian = FloatWeights(n, scaled("gaussian"), scaled("gaussian_round_off"), is_pure=False)
    return MixedTwirl(_source=floats, _gaussian_weights=gaussian, **arguments)


def _gate_text(gate: Gate) -> dict[str, Any]:
    parts = {part: [f"{n:x}" for n in getattr(gate, part)] for part in ("real", "imag")}
    return {"name": gate.name, "is_exact": gate.is_exact, **parts}


def _gate(name: str, is_exact: bool, real: Sequence[str], imag: Sequence[str]) -> Gate:
    parts = [tuple(int(text, 16) for text in part) for part in (real, imag)]
    gate = Gate(str(name), parts[0], parts[1], bool(is_exact))
    if not gate.is_unitary():
        raise DamagedError("its gate is not unitary")
    return gate


def _ladder(tolerance: float, rungs: Sequence[Sequence[Any]], end: str) -> Ladder:
    tolerance, end = checked_positive("tolerance", tolerance), checked_choice("end", end, ENDS)
    return Ladder(tolerance, tuple(Rung(*rung) for rung in rungs), end)


def _ball_text(ball: arb) -> str:
    """A ball's middle and radius, exactly: each a mantissa and a power of two, in hexadecimal."""
    return " ".join(f"{int(n):x}" for part in (ball.mid(), ball.rad()) for n in part.man_exp())


def _ball(text: str) -> arb:
    middle, exponent, radius, radius_exponent = (int(word, 16) for word in text.split())
    return arb(arb((middle, exponent)), arb((radius, radius_exponent)))


def _pack_three_copies(twirl: ThreeCopyTwirl) -> Record:
    names = ("haar", "excess") if twirl._split else ("overlaps",)
    arrays: dict[str, Array] = {}
    for name, part in zip(names, twirl._split or [twirl._overlaps], strict=True):
        arrays |= {name: part.values, f"{name}_error": part.errors}
    return Record(_fields(twirl, _SHARED), arrays)


def _unpack_three_copies(record: Record) -> ThreeCopyTwirl:
    arguments = _arguments(record, _SHARED)
    size = math.comb(2 * arguments["n_qubits"] + 3, 3)

    def part(name: str) -> Overlaps:
        return Overlaps(record.array(name, size, "fc"), record.array(f"{name}_error", size))

    if "overlaps" in record.arrays:
        return ThreeCopyTwirl(_overlaps=part("overlaps"), **arguments)
    total, parts = SplitOverlaps.of_parts(part("haar"), part("excess"))
    return ThreeCopyTwirl(_overlaps=total, _split=parts, **arguments)


def _pack_sampled(sampled: SampledTwirl) -> Record:
    values = _fields(sampled, ("n_qubits", "shots")) | {"has_parity": sampled._has_parity}
    return Record(values, {"counts": sampled._counts})


def _unpack_sampled(record: Record) -> SampledTwirl:
    arguments = _arguments(record, ("n_qubits", "shots"))
    counts = record.array("counts", 2 * arguments["n_qubits"] + 1, "i")
    if counts.sum() != arguments["shots"] or counts.min() < 0:
        raise DamagedError("its counts do not add up to its shots")
    return SampledTwirl(_counts=counts, _has_parity=record.values["has_parity"], **arguments)


def _pack_infinite(result: InfiniteTwirl) -> Record:
    growths = [[t, *growth] for t, growth in result._entropy.growths.items()]
    values = {"cell_qubits": len(result._cell), "growths": growths}
    values |= {name: value for name, value in vars(result).items() if name == _DEFICIT}
    return Record(values, {f"A{j}": tensor for j, tensor in enumerate(result._cell)}, version=4)


def _unpack_infinite(record: Record) -> InfiniteTwirl:
    cell = record.tensors(record.values["cell_qubits"])
    result = InfiniteTwirl(uniform_state(cell), cell)
    for t, logarithm, weight in record.values["growths"]:
        result._entropy.growths[float(t)] = Growth(float(logarithm), float(weight))
    if _DEFICIT in record.values:
        vars(result)[_DEFICIT] = float(record.values[_DEFICIT])
    return result


def _pack_limit(limit: ThermodynamicLimit) -> Record:
    values = {"bond_dim": limit.bond_dim, "parity": limit.parity, "decay": str(limit._decay)}
    return Record(values, {}, version=4)


def _unpack_limit(record: Record) -> ThermodynamicLimit:
    parity = checked_flag("parity", record.values["parity"])
    top, _, bottom = record.values["decay"].partition("/")
    decay = Fraction(checked_int("decay", int(top), 0), checked_int("decay", int(bottom or 1), 1))
    return ThermodynamicLimit(checked_bond_dim(record.values["bond_dim"], parity), parity, decay)


def _pack_moment(result: Moment) -> Record:
    """A moment holds nothing but its source: an ensemble, an MPO, or an MPS with any ancillas."""
    source = result._source
    values: dict[str, Any] = {"n_qubits": result.n_qubits, "copies": result.copies}
    if isinstance(source, EnsembleSource):
        return Record(values | asdict(source.ensemble), {}, version=4)
    values |= {"input_error": source.input_error} | ({} if source.is_pure else {"mixed": True})
    if isinstance(source, DensitySource):
        return Record(values, {f"W{j}": w for j, w in enumerate(source.state.tensors)}, version=4)
    state = mps_source(source, memory_budget()).state
    return Record(values, {f"A{j}": tensor for j, tensor in enumerate(state.tensors)}, version=4)


def _unpack_moment(record: Record) -> Moment:
    values, n = record.values, checked_int("n_qubits", record.values["n_qubits"], 1)
    if "bond_dim" in values:
        return moment(RandomMPS(n, values["bond_dim"], values["parity"]), values["copies"])
    if "W0" in record.arrays:
        source: Source = DensitySource(density_mpo(record.arrays[f"W{j}"] for j in range(n)))
    else:
        is_mixed = "mixed" in values
        state = canonicalise(from_site_arrays(record.tensors(n * (1 + is_mixed)), "lpr").tensors)
        state = replace(state, input_error=float(values["input_error"]))
        source = PurifiedSource(state) if is_mixed else MPSSource(state)
    return Moment(n, checked_int("copies", values["copies"], 2, MAX_COPIES), source, "haar")


def _unpack_orders(record: Record) -> OrderComparison:
    orders = tuple(Order(**order) for order in record.values["orders"])
    return OrderComparison(record.values["source"], record.values["degree"], orders)


def _unpack_monte_carlo(record: Record) -> MonteCarlo:
    values = record.arrays["values"]
    if values.dtype.kind not in "fc" or len(values) < 2 or not np.isfinite(values).all():
        raise DamagedError("'values' should hold finite numbers, from two samples or more")
    values.flags.writeable = False
    return MonteCarlo(values)


CODECS: tuple[Codec[Any], ...] = (
    Codec("twirl", Twirl, _pack_twirl, _unpack_twirl),
    Codec("three_copy_twirl", ThreeCopyTwirl, _pack_three_copies, _unpack_three_copies),
    Codec("sampled_twirl", SampledTwirl, _pack_sampled, _unpack_sampled),
    Codec("infinite_twirl", InfiniteTwirl, _pack_infinite, _unpack_infinite),
    Codec("thermodynamic_limit", ThermodynamicLimit, _pack_limit, _unpack_limit),
    Codec("moment", Moment, _pack_moment, _unpack_moment),
    Codec("orders", OrderComparison, lambda r: Record(r.as_dict(), {}, 4), _unpack_orders),
    Codec("monte_carlo", MonteCarlo, lambda r: Record({}, vars(r), 4), _unpack_monte_carlo),
)
