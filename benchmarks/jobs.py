"""The jobs that `benchmarks.versus` times. Run as a script, this does one and prints JSON.

Another version's interpreter runs this file, so it uses only public calls and imports nothing
from this folder. The purification needs TeNPy there.
Each job makes its seeded input, and returns the call to time.
"""

import json
import math
import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import quimb.tensor as qtn

import replica_tn as rt


def peak_memory():
    """The most bytes that this process has had resident."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    status = Path("/proc/self/status").read_text()  # ru_maxrss would include the parent's peak
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def random_state(n, chi, real=False, parity=False):
    """Tensors [left, physical, right] of a random state with full bonds."""
    rng = np.random.default_rng(0)
    dims = [min(chi, 2**j, 2 ** (n - j)) for j in range(n + 1)]
    arrays = []
    for j in range(n):
        array = rng.normal(size=(dims[j], 2, dims[j + 1]))
        array = array if real else array + 1j * rng.normal(size=array.shape)
        array *= np.indices(array.shape).sum(axis=0) % 2 == 0 if parity else 1
        arrays.append(array / np.linalg.norm(array) * np.sqrt(len(array)))
    return arrays


def random_purification(n, chi, real=False):
    """Tensors [left, physical, ancilla, right] of a random purification."""
    rng = np.random.default_rng(0)

    def normal(*shape):
        return rng.normal(size=shape) + (0 if real else 1j * rng.normal(size=shape))

    return [normal(chi if j else 1, 2, 2, chi if j < n - 1 else 1) for j in range(n)]


def without_ancillas(roots):
    """The MPO of a purification."""
    squares = [np.einsum("lsar,mtaq->lmrqst", a, a.conj()) for a in roots]
    arrays = [a.reshape(len(a) ** 2, -1, 2, 2) for a in squares]
    return qtn.MatrixProductOperator([arrays[0][0], *arrays[1:-1], arrays[-1][:, 0]])


def twirl(source, **options):
    ipr = rt.IPR(copies=options.get("copies", 2))
    return lambda: rt.twirl(source, **options).log2_expect(ipr)


def with_charges(n, chi):
    """A half-filled state, with up to six particle numbers on each bond."""
    rng, bonds, per_sector = np.random.default_rng(0), [], chi // 6
    for j in range(n + 1):
        numbers = np.arange(max(0, j // 2 - 2, j - n // 2), min(j, j // 2 + 3, n // 2) + 1)
        ways = [min(math.comb(j, k), math.comb(n - j, n // 2 - k)) for k in numbers]
        bonds.append(np.repeat(numbers, [min(count, per_sector) for count in ways]))
    allowed = [bonds[j][:, None, None] + [[0], [1]] == bonds[j + 1] for j in range(n)]
    return twirl([rng.normal(size=mask.shape) * mask for mask in allowed])


def ladder(n, chi):
    """It ends at a third of χ, so that both versions climb as high whatever error they estimate."""
    warnings.simplefilter("ignore", rt.AccuracyWarning)
    arrays = [a / (1 + np.arange(a.shape[2])) ** 2 for a in random_state(n, chi, real=True)]
    return twirl(arrays, tolerance=1e-12, max_bond=chi // 3)


def purification(n, chi):
    from tenpy import Array, LegCharge, SpinHalfSite
    from tenpy.networks.purification_mps import PurificationMPS

    tensors, signs = [], (1, 1, -1, -1)
    for root in random_purification(n, chi, real=True):
        legs = [LegCharge.from_trivial(d, qconj=q) for d, q in zip(root.shape, signs, strict=True)]
        tensors.append(Array.from_ndarray(root, legs, labels=["vL", "p", "q", "vR"]))
    values = [np.ones(tensor.shape[0]) for tensor in tensors] + [np.ones(1)]
    psi = PurificationMPS([SpinHalfSite(None)] * n, tensors, values, form=None, unit_cell_width=n)
    psi.canonical_form()
    return lambda: twirl(rt.MixedState(psi))()


def mpo(n, chi):
    rho = without_ancillas(random_purification(n, chi, real=True))
    return lambda: twirl(rt.MixedState(rho))()


def ensemble(n, chi):
    def run():
        tw = rt.twirl(rt.RandomMPS(n, chi))
        return tw.deviation(rt.IPR()) + tw.deviation(rt.FramePotential()) + tw.trace_distance()

    return run


def faf(n, chi):
    psi = random_state(n, chi, real=True)
    return lambda: rt.faf(psi)


def infinite(n, chi):
    cell = random_state(20 + n, chi)[10:-10]
    return lambda: rt.thermodynamic_limit(cell).entropy_density()


def disentangle(n, chi):
    psi = random_state(n, 4 * chi, real=True)
    return lambda: rt.disentangle(psi, max_bond=chi, effort=0.1 if n > 4 else 0.01).fidelity


# Each job with its (N, χ): at full size, where it takes a few seconds, and at a tiny one.
JOBS = {
    "real": (lambda n, chi: twirl(random_state(n, chi, real=True)), (64, 22), (12, 4)),
    "complex": (lambda n, chi: twirl(random_state(n, chi)), (64, 16), (12, 4)),
    "charges": (with_charges, (48, 60), (12, 18)),
    "long": (lambda n, chi: twirl(random_state(n, chi)), (1200, 2), (40, 2)),
    "network": (lambda n, chi: twirl(random_state(n, chi), method="network"), (28, 8), (6, 3)),
    "ladder": (ladder, (40, 48), (10, 12)),
    "purification": (purification, (40, 20), (6, 3)),
    "mpo": (mpo, (100, 4), (10, 2)),
    "ensemble": (ensemble, (3000, 16), (20, 4)),
    "three-copies": (lambda n, chi: twirl(rt.RandomMPS(n, chi), copies=3), (64, 16), (6, 2)),
    "faf": (faf, (120, 128), (12, 4)),
    "infinite": (infinite, (2, 24), (2, 3)),
    "disentangle": (disentangle, (12, 2), (4, 1)),
}


def main(size, *names):
    """A tiny run comes first, so that no import or loading of compiled code is timed."""
    for name in names:
        make, full, tiny = JOBS[name]
        make(*tiny)()
        run = make(*(full if size == "full" else tiny))
        start = time.perf_counter()
        value = float(run())
        seconds = time.perf_counter() - start
    print(json.dumps({"seconds": seconds, "memory": peak_memory(), "value": value}))


if __name__ == "__main__":
    main(*sys.argv[1:])
