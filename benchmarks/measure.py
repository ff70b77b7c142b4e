"""Time one case of cases.py in a process of its own, and print the result as JSON.

With the second argument "alone", a dear baseline is left out.
"""

import json
import resource
import statistics
import sys
import time
from collections import Counter

import blas  # noqa: F401
import cases
import numpy as np
from pyscf import cc, mp, scf

from pyscf_diva import AC0, DIVA, hamiltonian
from pyscf_diva.hamiltonian import split
from pyscf_diva.hamiltonian.integrals import base, by_site, streamed, tiled
from pyscf_diva.hamiltonian.integrals.onsite import onsite_places
from pyscf_diva.results import chkfile
from pyscf_diva.solvers import pks
from pyscf_diva.solvers.matrix import search, uniform
from pyscf_diva.solvers.orbital import preconditioner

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


def coupled_cluster(mf, frozen):
    """Not yet run. PySCF needs the integrals of a lattice as an array."""
    if mf.mol.nbas:
        return cc.CCSD(mf, frozen=frozen)
    size = len(mf.get_hcore())
    plain = scf.UHF(mf.mol).set(mo_coeff=mf.mo_coeff, mo_occ=mf.mo_occ, e_tot=mf.e_tot)
    plain.mol.incore_anyway = True
    plain.get_hcore, plain.get_ovlp = mf.get_hcore, mf.get_ovlp
    pairs = size * (size + 1) // 2
    plain._eri = np.zeros(pairs * (pairs + 1) // 2)
    plain._eri[onsite_places(size)] = mf.U
    return cc.CCSD(plain)


def time_of_baseline(name, mf):
    if name == "eigh":
        h = mf.get_hcore()
        tries = 1 if len(h) > 1000 else 15
        return statistics.median(timed(lambda: np.linalg.eigh(h)) for _ in range(tries))
    return timed(mf.mol.RKS(xc="LR_HF(0.45)+GGA_X_ITYH,GGA_C_LYPR").kernel)


def repeat(case, alone):
    mf = case.mean_field()
    baseline = timed(mf.kernel)
    scf_peak = peak_megabytes()
    correction = AC0(mf) if case.with_ac0 else None
    calc = (correction.reference if correction else DIVA(mf)).set(**case.options)
    if case.natural_orbitals:
        frozen, orbitals = mp.MP2(mf, frozen=calc.frozen).run().make_fno(case.natural_orbitals)
        calc = DIVA(mf, mo_coeff=orbitals).set(**case.options | {"frozen": frozen})
    seconds = timed(calc.kernel if correction else lambda: calc.run().v_hxc)
    if not calc.converged:
        raise RuntimeError("not converged")
    size = calc.mo_occ.size // len(np.atleast_1d(calc.mu))  # of one spin
    found = {"builds": calc.jk_builds, "size": size, "energy": calc.e_tot}
    if correction:
        found["ac0"] = timed(correction.kernel)
    if case.with_forces and not alone:
        found["forces"] = timed(calc.Gradients().kernel)
    if case.step:
        found["step"] = timed(lambda: case.step(calc))
    found |= {"scf_peak": scf_peak, "peak": peak_megabytes()}
    if case.baseline == "CCSD" and not alone:
        solver = coupled_cluster(mf, calc.frozen)
        baseline = timed(solver.kernel)
        if case.peer:
            found["peer"] = timed(lambda: case.peer(solver))
        if case.with_forces:
            found["baseline_forces"] = timed(solver.nuc_grad_method().kernel)
    elif case.baseline == "one search":
        baseline = timed(lambda: calc.run(searches=1).v_hxc)
    elif case.baseline not in ("RHF", None) and not alone:
        baseline = time_of_baseline(case.baseline, mf)
    return baseline, seconds, found


def main(name, alone=""):
    account(hamiltonian.Hamiltonian, "get_jk", "jk")
    account(split.Split, "fields", "jk")
    account(tiled.Tiled, "fields", "evaluation")
    account(by_site.BySite, "fields", "evaluation")
    account(search.AngleSearch, "round", "model")
    account(uniform._Descent, "run", "model")
    account(preconditioner.BlockPreconditioner, "__init__", "preconditioner")
    account(preconditioner.DiagonalPreconditioner, "__init__", "preconditioner")
    account(streamed.Streamed, "fields", "evaluation")
    account(base.Integrals, "tiers", "factors")
    account(pks.Inversion, "solve", "pks")
    account(chkfile.Writer, "write", "chkfile")
    case = cases.ALL[name]
    baselines, seconds, found = zip(
        *(repeat(case, alone) for _ in range(case.repeats)), strict=True
    )
    result = {
        "baseline": statistics.median(baselines),
        "seconds": statistics.median(seconds),
        "shares": {part: value / sum(seconds) for part, value in spent.items()},
    }
    print(json.dumps(result | found[0]))


if __name__ == "__main__":
    main(*sys.argv[1:])
