"""Seeded random inputs converge, keep their bound, and a nudge leads no lower."""

import numpy as np
import pytest
from pyscf import diva
from stress import fault
from support import hubbard, molecule, solve

QUICK, ALL, BATCH = 4, 2000, 50
# Saddles that a model with memory took for minima, and a minimum beside another.
MENDED = 760, 846, 1125, 1168


@pytest.mark.parametrize("seed", [*range(QUICK), *MENDED])
def test_a_random_input(seed):
    assert fault(seed) is None


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, ALL, BATCH))
def test_many_random_inputs(first):
    faults = {seed: found for seed in range(first, first + BATCH) if (found := fault(seed))}
    assert not faults


@pytest.mark.parametrize(
    ("potential", "U", "nelec", "searches", "energy"),
    [
        ([-3, 2, -2, 4, 1, -1, -3, -1, 3, -1], 100, 10, 1, -1.3605201),
        pytest.param([0, 0, -1, 1], 70, 2, None, -2.3957, marks=pytest.mark.slow),
        pytest.param([0, -1, 1], 70, 4, None, 68.4687, marks=pytest.mark.slow),
    ],
)
def test_disorder_at_a_large_repulsion(potential, U, nelec, searches, energy):
    h = diva.lattice.chain(len(potential)) + np.diag(potential)
    mf = hubbard(h, U, nelec).run(max_cycle=15)
    calc = solve(mf, functional="tp", searches=searches)
    assert calc.e_tot == pytest.approx(energy, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("atom", "spin", "energy"),
    [("B 0 0 0; O 0 0 5.2", 1, -97.934409), ("C 0 0 0; O 0 0 2.7", 2, -110.983628)],
)
def test_the_flat_valley_of_a_stretched_bond(atom, spin, energy):
    mf = molecule(atom, "sto-3g", spin=spin).UHF().run(max_cycle=20)
    assert solve(mf, functional=diva.Power(0.7)).e_tot < energy + 1e-6


@pytest.mark.slow
def test_a_minimum_with_isolated_sites():
    """Two holes on the end sites, and U once for the full one between them."""
    mf = hubbard(diva.lattice.chain(3) + np.diag([1.68, -4.31, 2.04]), 20, 4).run(max_cycle=15)
    calc = solve(mf, functional="tp")
    assert calc.e_tot == pytest.approx(1.68 - 2 * 4.31 + 2.04 + 20, abs=1e-7)
    assert diva.DIVA(mf, "tp").run(calc.make_rdm1(), searches=1).e_tot > calc.e_tot - 1e-7
