"""Time one case of cases.py in a process of its own, and print the result as JSON."""

import json
import resource
import statistics
import sys
import time
from collections import Counter

import cases
import numpy as np

from pyscf_diva import DIVA, hamiltonian
from pyscf_diva.results import chkfile
from pyscf_diva.solvers import pks
from pyscf_diva.solvers.matrix import search, uniform

spent = Counter()


def account(owner, name, part):
    """Add the time in a method to ``spent``, less what its callees have added."""
    method = getattr(owner, name)

    def timed(*args, **kwargs):
        start, before = time.perf_counter(), spent.total()
        result = method(*args, **kwargs)
        spent[part] += time.perf_counter() - start - (spent.total() - before)
        return result

    setattr(owner, name, timed)


def timed(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peak_megabytes():
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def repeat(mean_field, functional):
    mf = mean_field()
    baseline = timed(mf.kernel)
    scf_peak = peak_megabytes()
    if mf.mol.natm == 0:
        h = mf.get_hcore()
        tries = 1 if len(h) > 1000 else 15
        baseline = statistics.median(timed(lambda: np.linalg.eigh(h)) for _ in range(tries))
    calc = DIVA(mf, functional)
    seconds = timed(lambda: calc.run().v_hxc)
    if not calc.converged:
        raise RuntimeError("not converged")
    return baseline, seconds, calc.jk_builds, len(calc.mo_occ), scf_peak, peak_megabytes()


def main(name):
    account(hamiltonian.Hamiltonian, "get_jk", "jk")
    account(search.Search, "round", "model")
    account(uniform._Descent, "run", "model")
    account(pks.Inversion, "solve", "pks")
    account(chkfile.Writer, "write", "chkfile")
    case, repeats, _ = cases.ALL[name]
    baselines, seconds, builds, sizes, scf_peaks, peaks = zip(
        *(repeat(*case) for _ in range(repeats)), strict=True
    )
    result = {
        "baseline": statistics.median(baselines),
        "seconds": statistics.median(seconds),
        "builds": builds[0],
        "size": sizes[0],
        "scf_peak": scf_peaks[0],
        "peak": peaks[0],
        "shares": {part: value / sum(seconds) for part, value in spent.items()},
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main(sys.argv[1])
