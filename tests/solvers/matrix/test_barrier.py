"""Müller's minimum is proven, however faint its weakest orbitals are."""

import pytest
from support import molecule, solve

LITHIUM_ION = {"atom": "Li", "basis": "cc-pvtz", "charge": 1}, -7.2505129
LITHIUM = {"atom": "Li", "basis": "aug-cc-pvdz", "spin": 1}, -7.4816093
ARGON = {"atom": "Ar 0 0 0; ghost-Ar 0 0 5", "basis": "cc-pvdz"}, -527.1112804
HYDROGEN = {"atom": "H 0 0 0; ghost-Ne 0 0 6", "basis": "cc-pvdz", "spin": 1}, -0.5154441


@pytest.mark.parametrize(("keywords", "energy"), [LITHIUM_ION, LITHIUM, ARGON, HYDROGEN])
def test_faint_orbitals(keywords, energy):
    mf = molecule(**keywords).HF()
    calc, tight = solve(mf), solve(mf, algorithm="multi", conv_tol_gap=1e-6)
    assert calc.e_tot == pytest.approx(energy, abs=1e-7)
    assert calc.e_tot - 1e-4 < calc.e_lower_bound <= tight.e_tot
    assert tight.e_tot - 1e-6 < tight.e_lower_bound <= calc.e_tot
    assert calc.jk_builds <= 16


@pytest.mark.slow
@pytest.mark.parametrize(("keywords", "energy"), [LITHIUM_ION, LITHIUM, ARGON, HYDROGEN])
def test_faint_orbitals_from_the_papers_start(keywords, energy):
    calc = solve(molecule(**keywords).HF(), init_potential="scf")
    assert calc.e_tot == pytest.approx(energy, abs=1e-7)
