"""One twirl of a stored state, in whichever installation runs this file. It prints JSON.

It uses only what every release has, and the process is the one whose memory is reported.
"""

import json
import resource
import sys
import time
from pathlib import Path

import numpy as np

import replica_tn as rt


def peak_memory():
    """The most bytes that this process has had resident."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    status = Path("/proc/self/status").read_text()  # ru_maxrss would include the parent's peak
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def main(path, options):
    psi = rt.load_mps(path)
    rt.twirl(np.arange(256.0), method="sweep")
    start = time.perf_counter()
    tw = rt.twirl(psi, **options)
    result = {"seconds": time.perf_counter() - start, "memory": peak_memory()}
    result["entropy"] = tw.page_curve()[tw.n_qubits // 2]
    if "tolerance" in options:
        others = map(tw.log2_expect_error, (rt.IPR(), rt.FramePotential()))
        result["error"] = max(*tw.page_curve_error(), *others)
        result["bond"] = tw.ladder.rungs[-1].bond_dim
    print(json.dumps(result))


if __name__ == "__main__":
    main(sys.argv[1], json.loads(sys.argv[2]))
