"""Our triples against PySCF's (T) without singles, on amplitudes that are no minimum's."""

import numpy as np
import pytest
from pyscf import cc, lib
from support import molecule

from pyscf_diva.factors import Factors
from pyscf_diva.results.triples_energy import spin_cases
from pyscf_diva.triples.frame import OneSpin
from pyscf_diva.triples.loop import total_energy


@pytest.mark.parametrize("spin", [0, 2])
def test_any_precision_memory_and_threads_give_pyscfs_value(spin, monkeypatch):
    mf = molecule("O 0 0 0; H 0 0.8 0.6; H 0.1 -0.9 0.7", spin=spin).HF().density_fit().run()
    solver = cc.CCSD(mf).run(max_cycle=2)
    singles = [0 * each for each in solver.t1] if spin else 0 * solver.t1
    expected = solver.ccsd_t(singles)
    vectors = lib.unpack_tril(mf.with_df._cderi)
    orbitals = np.reshape(mf.mo_coeff, (-1, 13, 13))
    monkeypatch.setattr("pyscf_diva.parallel._FEW_ELEMENTS", 64)
    for precision, room, threads in ((float, 99, 1), (np.float32, 3, 1), (np.float32, 6, 2)):
        each_spin = [
            OneSpin(
                *np.split(levels, [count]),
                Factors((c.T @ vectors @ c).T.astype(precision), np.ones(len(vectors))),
            )
            for c, levels, count in zip(
                orbitals, np.atleast_2d(mf.mo_energy), mf.mol.nelec, strict=False
            )
        ]
        t = tuple(x.astype(precision) for x in (solver.t2 if spin else [solver.t2]))
        with lib.with_omp_threads(threads):
            found = total_energy(spin_cases(each_spin, t), room, 64, lambda *_: None)
        assert found == pytest.approx(expected, abs=1e-8)
