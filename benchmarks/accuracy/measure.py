"""What a worker does: one SCF of a system, and then each method from it.

Every record has a ``status``: "ok", "unconverged", "refused" or "error". The last three come with
a ``reason``, and the first two with their numbers.
"""

import time
from functools import lru_cache

import numpy
from pyscf import diva, lib
from threadpoolctl import threadpool_limits

from .methods import FOLLOW_UPS, METHODS, first_step, self_consistent


def attempt(function, *arguments):
    try:
        return function(*arguments)
    except numpy.linalg.LinAlgError as error:  # a ValueError, but no refusal
        return {"status": "error", "reason": repr(error)}
    except (NotImplementedError, ValueError) as error:
        return {"status": "refused", "reason": str(error)}
    except Exception as error:
        return {"status": "error", "reason": repr(error)}


def verdict(problem):
    return {"status": "unconverged", "reason": problem} if problem else {"status": "ok"}


def potential(mf, dm):
    found = diva.invert(mf, dm)
    return verdict("" if found.converged else "inversion") | {"v_hxc": found.v_hxc.tolist()}


def density(mf, dm):
    """The 1-RDM in the Löwdin basis, the dipole in debye, and V_Hxc as a record of its own."""
    values, vectors = numpy.linalg.eigh(mf.get_ovlp())
    root = vectors * numpy.sqrt(values) @ vectors.T
    return {
        "rdm1": (root @ dm @ root).tolist(),
        "dipole": mf.dip_moment(dm=dm, verbose=0).tolist(),
        "potential": attempt(potential, mf, dm),
    }


def timed(function, *arguments):
    """The result, and its CPU seconds."""
    start = time.process_time()
    return function(*arguments), time.process_time() - start


@lru_cache(maxsize=1)
def run(method, mf):
    """The last run is kept, for the methods that go on from it."""
    return timed(METHODS[method], mf)


def solve(system, method, mf):
    solution, seconds = run(first_step(method), mf)
    record = verdict(solution.problem) | {"energy": float(solution.energy), "seconds": seconds}
    if method in FOLLOW_UPS:
        changes, seconds = timed(FOLLOW_UPS[method][1], solution.calc, system)
        record |= changes
        record["seconds"] += seconds
    elif system.density:
        record |= density(mf, solution.make_rdm1())
    return record


def mean_field(system):
    mf = system.mean_field().set(verbose=0, chkfile=None)
    mf.mol.verbose = 0
    mf, seconds = timed(self_consistent, mf)
    return {"mf": mf, "seconds": seconds}


def measure(system, methods, store):
    """Store each result as soon as it is there. Return the CPU seconds of them all."""
    start = time.process_time()
    with threadpool_limits(1), lib.with_omp_threads(1):
        scf = attempt(mean_field, system)
        for method in sorted(methods, key=first_step):
            record = scf
            if "mf" in scf:
                record = attempt(solve, system, method, scf["mf"]) | {"scf_seconds": scf["seconds"]}
            store.write(system, method, record)
    return time.process_time() - start
