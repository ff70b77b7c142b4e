"""The pair functionals, against their formulas, FCI and their limits."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyscf import ao2mo, diva, fci
from support import (
    PAIR_NAMES,
    PAIRS,
    WATER,
    energy_of_rdms,
    hubbard,
    molecule,
    onsite_eri,
    own_model,
    plain_pair_energy,
    rhf,
    solve,
)

chain = diva.lattice.chain
OH = "O 0 0 0; H 0 0 0.97"


@pytest.mark.parametrize("name", PAIR_NAMES)
@pytest.mark.parametrize(("atom", "spin"), [(WATER, 0), (OH, 1), ("N 0 0 0; H 0 0 1.9", 2)])
def test_a_plain_implementation_and_the_rdms_give_the_energy(name, atom, spin):
    mf = molecule(atom, spin=spin).RHF()
    calc = solve(mf, functional=name, searches=1)
    assert plain_pair_energy(mf, calc, name) == pytest.approx(calc.e_tot, abs=1e-7)
    assert energy_of_rdms(mf, calc) == pytest.approx(calc.e_tot, abs=1e-7)
    assert (np.diff(calc.mo_occ) <= 0).all()
    for pair in calc.pairs:
        assert calc.mo_occ[pair].sum() == pytest.approx(2)
        assert calc.mo_occ[pair].argmax() == 0
    contracted = np.einsum("pqrr->pq", calc.make_rdm2())
    assert contracted == pytest.approx((mf.mol.nelectron - 1) * np.diag(calc.mo_occ), abs=1e-10)


@pytest.mark.parametrize("name", PAIR_NAMES)
def test_h2_is_exact(name):
    mf = rhf("H 0 0 0; H 0 0 0.74", "cc-pvdz")
    calc = solve(mf, functional=name, searches=1)
    solver = fci.FCI(mf, calc.mo_coeff)
    energy, vector = solver.kernel()
    assert calc.e_tot == pytest.approx(energy, abs=1e-7)
    assert calc.make_rdm2() == pytest.approx(solver.make_rdm12(vector, 10, 2)[1], abs=1e-3)


@pytest.mark.parametrize("name", ["pnof5", "pnof7", "gnof"])
def test_one_weak_orbital_gives_donofs_energy(name):
    """The core's pair has two minima 3 µEh apart, and rounding picks one. A shift rounds anew."""
    row = next(row for row in PAIRS if row["weak_per_pair"] == 1)
    mol = molecule(row["mol"]["atom"], "cc-pvdz")
    shifted = (mol.set_geom_(mol.atom_coords() + 0.1 * k, "Bohr", inplace=False) for k in range(12))
    energies = (
        solve(each.RHF(), functional=diva.PairFunctional(name, 1)).e_tot for each in shifted
    )
    assert pytest.approx(row["donof"][name], abs=2e-6) in energies


@given(st.integers(0, 10**6), st.integers(3, 6), st.floats(-2, 12), st.data())
def test_pnof5_never_lies_below_fci(seed, sites, U, data):
    h = chain(sites) + np.diag(np.random.default_rng(seed).normal(size=sites))
    mf = hubbard(h, U, data.draw(st.integers(0, 2 * sites)))
    exact = fci.direct_spin1.kernel(h, onsite_eri(U, sites), sites, mf.mol.nelec)[0]
    assert solve(mf, functional="pnof5", searches=2).e_tot > exact - 1e-9


@pytest.mark.parametrize("name", ["pnof7", "gnof"])
@pytest.mark.parametrize(
    "mol",
    [
        molecule("H", spin=1),
        molecule(spin=2),
        molecule(spin=-2),
        molecule("He", "sto-3g"),
        molecule("F", "sto-3g", spin=1),
    ],
)
def test_without_a_pair_or_a_weak_orbital_it_is_hartree_fock(mol, name):
    mf = mol.RHF().run(conv_tol=1e-12)
    calc = solve(mf, functional=name)
    assert calc.e_tot == pytest.approx(mf.e_tot, abs=1e-7)
    assert calc.make_rdm1().shape == mf.make_rdm1().shape


@pytest.mark.slow
def test_it_is_size_consistent_at_a_fixed_number_of_weak_orbitals():
    parts = ["Li 0 0 0; H 0 0 1.6", "He 0 0 100"]
    energies = [
        solve(rhf(atom), functional=diva.PairFunctional("gnof", 1)).e_tot
        for atom in (*parts, "; ".join(parts))
    ]
    assert energies[2] == pytest.approx(energies[0] + energies[1], abs=1e-6)


@pytest.mark.parametrize("sites", [30, pytest.param(122, marks=pytest.mark.slow)])
def test_the_half_filled_ring(sites):
    calc = solve(hubbard(chain(sites, True), 4, sites), functional="pnof7", searches=2)
    assert diva.lattice.bethe_energy(1, 4) < calc.e_tot / sites <= -0.5650
    assert {len(pair) for pair in calc.pairs} == {2}


@pytest.mark.parametrize(("name", "nelec"), [("pnof7", 10), ("pnof7", 7), ("gnof", 12)])
def test_particle_hole_symmetry(name, nelec):
    few, many = (
        solve(hubbard(chain(14, True), 4, count), functional=name, searches=4)
        for count in (nelec, 28 - nelec)
    )
    assert many.e_tot - few.e_tot == pytest.approx(4 * (14 - nelec), abs=1e-9)
    assert many.site_occ == pytest.approx(2 - few.site_occ, abs=1e-7)
    assert many.double_occupation - few.double_occupation == pytest.approx(
        1 - few.site_occ, abs=1e-7
    )
    energy = many.e_tot
    assert many.set(searches=None).kernel(many.make_rdm1()) == pytest.approx(energy, abs=1e-7)
    assert many.jk_builds < 20


@pytest.mark.parametrize("nelec", [4, 7, 8])
def test_a_lattices_results_add_up(nelec):
    h = chain(6) + np.diag([0.3, -1, 0, 0.5, 0, 2]) + 0.2 * (np.eye(6, k=2) + np.eye(6, k=-2))
    calc = solve(hubbard(h, 3, nelec), functional="gnof", searches=2)
    dm = calc.make_rdm1().reshape(-1, 6, 6).sum(axis=0)
    eri = ao2mo.restore(1, ao2mo.full(onsite_eri(3, 6), calc.mo_coeff), 6)
    assert calc.e_tot == pytest.approx(np.vdot(h, dm) + 3 * calc.double_occupation.sum())
    assert calc.e_tot == pytest.approx(np.vdot(h, dm) + np.vdot(eri, calc.make_rdm2()) / 2)


def test_an_interaction_that_is_not_positive():
    eri = onsite_eri(4, 6, 1)
    for i in range(6):
        j = (i + 1) % 6
        eri[i, i, j, j] = eri[j, j, i, i] = 3
    mf = own_model(chain(6, True), eri, 6)
    calc = solve(mf, functional="pnof7", searches=3)
    assert plain_pair_energy(mf, calc, "pnof7") == pytest.approx(calc.e_tot, abs=1e-9)


def test_names_and_pickles():
    copy = pickle.loads(pickle.dumps(diva.PairFunctional("GNOF-m", weak_per_pair=2)))
    assert (copy.name, copy.weak_per_pair) == ("gnofm", 2)
    with pytest.raises(ValueError, match='"pnof5", "pnof7"'):
        diva.PairFunctional("pnof6")
    for count in (0, 1.5, True):
        with pytest.raises(ValueError, match="positive integer"):
            diva.PairFunctional("gnof", count)
    with pytest.raises(ValueError, match="room for 3"):
        solve(rhf(), functional=diva.PairFunctional("gnof", 4))
