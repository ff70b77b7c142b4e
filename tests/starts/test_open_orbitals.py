"""Fragments can hold their open orbitals in many ways, and the search finds the best."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import diva, fci
from pyscf.pbc import gto as pbc
from support import WATER, molecule, plain_pair_energy, solve

from pyscf_diva.hamiltonian.fragments import has_fragments

# Atoms, charge, spin, functional, k, and the lowest energy known in 6-31G. Beside each lies another
# minimum, 8 to 58 mEh higher, that is easier to find. The energies come from this program, and the
# test confirms them with the plain formula.
RIVALS = {
    "the charge on the other oxygen": (
        "O 0 0 0; H -1.9 2.44 -1.47; O -5.21 2.54 -2.75", -1, 2, "pnof5", 1, -150.0446,
    ),
    "both singles on carbon": (
        "H 0 0 0; O -2.29 -1.94 2.15; H -0.62 -1.57 2.48; C -1.93 -2.19 -0.66",
        0, 2, "pnof5", 1, -113.5042,
    ),
    "all singles on nitrogen": (
        "O 0 0 0; H -2.51 -2.39 3.09; F -2.01 -3.74 7.13; N 2.82 1.51 1.51",
        0, 3, "gnof", None, -229.1881,
    ),
    "a bond to the other oxygen": (
        "B 0 0 0; O 0.09 -0.08 -2.41; O 2.4 -0.49 0.47", 0, 1, "gnof", None, -174.2551,
    ),
    "a pair in three orbitals": ("C 0 0 0; C 1.39 1.27 -0.55", 1, 1, "gnofm", None, -75.2253),
    "a shared charge": (
        "C 0 0 0; N 1.68 3.54 0.31; C -0.08 2.38 1.33; H 0.22 -0.1 -4.82",
        1, 1, "gnof", None, -130.0949,
    ),
    "an excited fragment": (
        "C 0 0 0; O 3.81 -0.99 -2.05; N 0.24 -0.41 -1", 1, 0, "pnof5", 1, -166.4775,
    ),
    "the single on the far atom": (
        "H 0 0 0; F 0 0 1.87; O 0 0 3.02", -1, 1, "gnof", None, -174.7208,
    ),
    "two singles in a hydrogen molecule": (
        "H 0 0 0; H 0 0 1.15; O 0 0 4.31; H 0 0 5.46", 0, 3, "pnof5", 1, -76.2951,
    ),
}  # fmt: skip
QUICK = {"a pair in three orbitals", "two singles in a hydrogen molecule"}
SQUARE = "H 0 0 0; H 0 0 2.5; H 0 2.8 0; H 0 2.8 2.5"


@pytest.mark.parametrize(
    ("label", "step"),
    [
        pytest.param(label, step, marks=[pytest.mark.slow] * (step < 0 or label not in QUICK))
        for label in RIVALS
        for step in (1, -1)
    ],
)
@pytest.mark.slow
def test_the_lower_of_two_rivals_in_either_order_of_the_atoms(label, step):
    atom, charge, spin, name, weak, lowest = RIVALS[label]
    mf = molecule(atom.split(";")[::step], charge=charge, spin=spin).RHF().run(max_cycle=3)
    calc = solve(mf, functional=diva.PairFunctional(name, weak))
    assert calc.e_tot < lowest + 2e-3
    assert plain_pair_energy(mf, calc, name) == pytest.approx(calc.e_tot, abs=2e-7)


@settings(max_examples=6)
@given(searches=st.integers(1, 14), spin=st.sampled_from([0, 2]), pairs=st.sampled_from([None, 1]))
@pytest.mark.slow
def test_any_number_of_searches_is_kept_and_stays_above_fci(searches, spin, pairs):
    mf = molecule(SQUARE, spin=spin).RHF().run(max_cycle=3)
    calc = solve(mf, functional=diva.PairFunctional("pnof5", pairs=pairs), searches=searches)
    assert len(calc.minima) == searches
    assert calc.e_tot > fci.FCI(mf).kernel()[0]


@pytest.mark.slow
def test_an_executor_gives_the_same():
    mf = molecule(SQUARE, spin=2).RHF().run(max_cycle=3)
    with ThreadPoolExecutor(3) as pool:
        here, there = (solve(mf, functional="gnof", executor=each) for each in (None, pool))
    assert there.minima == pytest.approx(here.minima, abs=1e-10)


@pytest.mark.parametrize(
    ("atom", "expected"),
    [
        ("Ne 0 0 0", False),
        (WATER, False),
        ("Li 0 0 0; Li 0 0 2.67", False),
        ("F1 0 0 0; H 0 0 0.92; ghost-F 0 0 3", False),
        ("F 0 0 0; H 0 0 1.8", True),
        ("F 0 0 0; ghost-H 0 0 1.1; F 0 0 2.2", True),
    ],
)
def test_fragments(atom, expected):
    assert has_fragments(molecule(atom)) is expected


def test_a_crystal_is_in_one_piece():
    cell = pbc.M(atom="H 0 0 0.3; H 0 0 3.6", a=[[4, 0, 0], [0, 4, 0], [0, 0, 4]], verbose=0)
    assert not has_fragments(cell)
