"""``kernel(start=...)`` stays on one minimum, or says why it cannot."""

import numpy as np
import pytest
from pyscf import diva
from support import WATER, hubbard, molecule, partly_slow, rhf, solve

N2 = "N 0 0 0; N 0 0 1.8"
OH = "O 0 0 0; H 0 0 0.97"
LIH = "Li 0 0 0; H 0 0 1.6"
SYSTEMS = {
    "closed shell": (lambda: rhf(WATER), {}),
    "multiplet": (lambda: molecule(OH, spin=1).UHF(), {}),
    "frozen": (lambda: rhf(WATER), {"frozen": [0, 12]}),
    "holes": (lambda: hubbard(diva.lattice.chain(7), 4, 9), {}),
    "some pairs": (lambda: rhf(WATER), {"functional": diva.PairFunctional("gnof", 2, 2)}),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_both_forms_come_back_to_their_minimum(name):
    make, options = SYSTEMS[name]
    options = {"functional": "gnof", **options}
    calc = solve(make(), searches=3, **options)
    for start in (calc, (calc.mo_coeff, calc.pairs)):
        again = solve(make(), start=start, **options)
        assert again.e_tot == pytest.approx(calc.e_tot, abs=1e-7)
        assert again.make_rdm1() == pytest.approx(calc.make_rdm1(), abs=1e-3)
        assert len(again.minima) == 1


def test_it_keeps_a_minimum_that_is_not_the_lowest():
    closed = solve(rhf(N2), functional="gnof", searches=1)
    opened = solve(rhf(N2), functional="gnof", searches=4)
    assert closed.e_tot > opened.e_tot + 0.01
    for calc in (closed, opened):
        moved = solve(rhf("N 0 0 0; N 0 0 1.801"), functional="gnof", start=calc)
        assert moved.e_tot == pytest.approx(calc.e_tot, abs=1e-3)
    by_orbitals = solve(rhf(N2), functional="gnof", start=(opened.mo_coeff, opened.pairs))
    assert by_orbitals.e_tot == pytest.approx(opened.e_tot, abs=1e-7)
    assert len(solve(rhf(N2), functional="gnof", start=closed, searches=3).minima) == 3


@pytest.mark.parametrize("first", partly_slow(["muller", "pnof7", "gu"], 2))
@pytest.mark.parametrize("second", ["muller", "gnof", "gu", diva.Power(0.6)])
def test_any_functional_starts_any_other(first, second):
    start = solve(rhf("H 0 0 0; H 0 0 1.05"), functional=first)
    calc = solve(rhf(), functional=second, start=start)
    assert calc.e_tot == pytest.approx(solve(rhf(), functional=second).e_tot, abs=1e-7)
    assert len(calc.minima) == 1


def test_misfits_are_refused_and_nothing_is_lost():
    calc = solve(rhf(LIH), functional="gnof", searches=1)
    energy, orbitals, pairs = calc.e_tot, calc.mo_coeff, calc.pairs
    misfits = {
        "basis functions, and this system": solve(rhf(LIH, "sto-3g")),
        "their order": solve(rhf("H 0 0 1.6; Li 0 0 0")),
        "electrons by spin": solve(molecule(LIH, spin=2).UHF()),
        "weak_per_pair": solve(rhf(LIH), functional=diva.PairFunctional("gnof", 1), searches=1),
        "frozen = 1": solve(rhf(LIH), functional="gnof", frozen=1, searches=1),
        "has not run": diva.DIVA(rhf(LIH)),
        "all orbitals as real columns": (orbitals[:, :4], pairs),
        "far from orthonormal": (np.ones_like(orbitals), pairs),
        "different columns": (orbitals, [pairs[0], pairs[0]]),
        "one list of columns": (orbitals, [0, 1]),
        "its pairs have": (orbitals, pairs[:1]),
    }
    for reason, start in misfits.items():
        with pytest.raises(ValueError, match=reason):
            calc.kernel(start=start)
    with pytest.raises(ValueError, match="not both"):
        calc.kernel(calc.make_rdm1(), start=calc)
    with pytest.raises(TypeError, match="goes into dm0"):
        calc.kernel(start=calc.make_rdm1())
    for functional in ("muller", "gu"):
        with pytest.raises(ValueError, match="has no pairs"):
            solve(rhf(LIH), functional=functional, start=(orbitals, pairs))
    with pytest.raises(ValueError, match="no minimum to follow"):
        solve(rhf(LIH), algorithm="scaling", start=calc)
    assert (calc.e_tot, calc.converged) == (energy, True)
