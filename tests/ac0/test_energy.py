"""AC0's energy, against reference values, its definition, MP2 and its invariances."""

import json

import numpy as np
import pytest
from adiabatic_connection import adiabatic_connection
from pyscf import diva, mp, qmmm
from pyscf.tools import fcidump
from scipy.spatial.transform import Rotation
from support import DATA, WATER, hubbard, molecule, onsite_eri, own_model, rhf, solve

ROWS = json.loads((DATA / "ac0.json").read_text())
LIH = "Li 0 0 0; H 0 0 1.6"
H4 = "H 0 0 0; H 0 0 0.9; H 0 1.5 0.2; H 0.4 1.7 1.6"
OH = "O 0 0 0; H 0 0 0.97"
chain = diva.lattice.chain


def ac0(mf, searches=1, **options):
    calc = diva.AC0(mf).set(**options)
    calc.reference.searches = searches
    assert calc.run().converged
    return calc


def assert_definition(calc, hcore, eri, frozen=(), tolerance=2e-7):
    """Returns the energy of the reference's wave function, without the nuclei."""
    energy, expected = adiabatic_connection(calc.reference, hcore, eri, frozen)
    assert calc.e_corr - calc.e_recoupling == pytest.approx(expected, abs=tolerance)
    return energy


@pytest.mark.parametrize(
    "row",
    [pytest.param(row, marks=[pytest.mark.slow] * (row["name"] == "N2 stretched")) for row in ROWS],
    ids=lambda row: row["name"],
)
def test_reference_values(row):
    calc = diva.AC0(molecule(**row["mol"]).RHF()).run()
    found = calc.reference.e_tot, calc.e_corr - calc.e_recoupling, calc.e_recoupling
    assert found == pytest.approx((row["pnof5"], row["ac0"], row["recoupling"]), abs=5e-6)
    assert calc.e_tot == calc.reference.e_tot + calc.e_corr


@pytest.mark.parametrize(
    ("atom", "basis", "spin", "weak_per_pair", "pairs", "frozen"),
    [
        (WATER, "sto-3g", 0, 1, None, []),
        (H4, "6-31g", 0, 3, 2, []),
        (LIH, "6-31g", 0, 3, 1, [0, 10]),
        ("Li 0 0 0; H 0 0 1.6; H 0 2 2", "sto-3g", 1, 2, 1, [0]),
        ("N 0 0 0; H 0 0 2.2", "sto-3g", 2, 1, 1, []),
        ("O 0 0 0; H 0 0 1.8", "sto-3g", -1, 1, 0, []),
    ],
)
def test_any_pnof5_against_the_definition(atom, basis, spin, weak_per_pair, pairs, frozen):
    mf = molecule(atom, basis, spin=spin).HF()
    functional = diva.PairFunctional("pnof5", weak_per_pair, pairs)
    reference = solve(mf, functional=functional, searches=2, conv_tol_gap=1e-6)
    calc = diva.AC0(reference, frozen=frozen).run()
    electronic = assert_definition(calc, mf.get_hcore(), mf.mol.intor("int2e"), frozen)
    assert reference.e_tot == pytest.approx(electronic + mf.energy_nuc(), abs=1e-7)


@pytest.mark.parametrize("U", [0.5, 3, 10])
@pytest.mark.parametrize(("sites", "nelec"), [(3, 2), (4, 5), (5, 3), (6, 4), (6, 6), (7, 10)])
def test_any_lattice_against_the_definition(sites, nelec, U):
    h = chain(sites) + np.diag(np.random.default_rng(nelec).normal(size=sites))
    calc = ac0(hubbard(h, U, nelec))
    assert_definition(calc, h, onsite_eri(U, sites), tolerance=1e-6)


@pytest.mark.parametrize(("weak_per_pair", "pairs", "nelec"), [(1, None, 6), (2, 2, 5), (3, 1, 4)])
def test_particles_and_holes_give_the_same(weak_per_pair, pairs, nelec):
    functional = diva.PairFunctional("pnof5", weak_per_pair, pairs)
    few, many = (
        diva.AC0(solve(hubbard(chain(8), 4, count), functional=functional, searches=2)).run()
        for count in (nelec, 16 - nelec)
    )
    assert few.e_corr == pytest.approx(many.e_corr, abs=1e-6)
    assert few.e_corr < -0.01


def test_an_interaction_that_is_not_positive():
    eri = onsite_eri(4, 6, 1)
    for i, j in np.argwhere(chain(6)):
        eri[i, i, j, j] = 2.5
    assert_definition(ac0(own_model(chain(6), eri, 4)), chain(6), eri, tolerance=1e-6)


@pytest.mark.parametrize("frozen", [None, 1, [1, 11]])
@pytest.mark.parametrize("fitted", [False, True])
def test_without_pairs_it_is_mp2(frozen, fitted):
    mf = molecule(WATER).RHF().density_fit("cc-pvdz-jkfit") if fitted else molecule(WATER).RHF()
    mf.run(conv_tol=1e-12)
    calc = diva.AC0(solve(mf, functional=diva.PairFunctional("pnof5", pairs=0)), frozen).run()
    assert calc.e_tot == pytest.approx(mp.MP2(mf, frozen=frozen).run().e_tot, abs=1e-6)
    assert calc.e_recoupling == 0


def test_it_adds_nothing_to_an_exact_pair():
    assert diva.AC0(solve(rhf(), functional="pnof5")).run().e_corr == pytest.approx(0, abs=1e-12)


def direct(mol):
    mf = mol.RHF()
    mf._is_mem_enough = lambda: False
    return mf


MEAN_FIELDS = {
    "direct": lambda: direct(molecule(LIH)),
    "fitted": lambda: molecule(LIH).RHF().density_fit("weigend"),
    "Kohn-Sham": lambda: molecule(OH, "sto-3g", spin=1).UKS().set(max_cycle=1),
    "symmetry": lambda: molecule(WATER, "sto-3g", symmetry=True).RHF(),
    "x2c": lambda: molecule(LIH).RHF().x2c(),
    "charges": lambda: qmmm.mm_charge(molecule(LIH).RHF(), [[1.0, 2.0, 3.0]], [0.5]),
    "ECP": lambda: molecule("Na 0 0 0; H 0 0 1.9", "lanl2dz", ecp={"Na": "lanl2dz"}).RHF(),
    "solvent": lambda: molecule(LIH).RHF().PCM(),
}


@pytest.mark.parametrize("name", MEAN_FIELDS)
def test_the_hamiltonian_is_the_mean_fields(name):
    mf = MEAN_FIELDS[name]()
    calc = ac0(mf)
    hcore = mf.get_hcore()
    if name == "solvent":
        hcore = hcore + mf.with_solvent.kernel(calc.reference.make_rdm1())[1]
    assert_definition(
        calc, hcore, mf.with_df.get_eri() if name == "fitted" else mf.mol.intor("int2e")
    )


def test_fcidump(tmp_path):
    fcidump.from_scf(rhf(LIH), path := str(tmp_path / "lih"))
    model = fcidump.to_scf(path).set(verbose=0, chkfile=None)
    assert ac0(model, 4).e_tot == pytest.approx(ac0(rhf(LIH), 4).e_tot, abs=2e-6)


def test_a_frozen_core_of_the_reference_is_frozen_here_too():
    mf = rhf(LIH)
    reference = solve(mf, functional=diva.PairFunctional("pnof5", 1), frozen=[0, 10], searches=1)
    assert_definition(diva.AC0(reference).run(), mf.get_hcore(), mf._eri, frozen=[0, 10])


def test_it_is_size_consistent():
    parts = [WATER, "H 0 0 100; H 0 0.5 102"]
    one, other, both = (ac0(rhf(atom), 3).e_tot for atom in (*parts, "; ".join(parts)))
    assert both == pytest.approx(one + other, abs=1e-7)


@pytest.mark.parametrize("searches", [None, 6])
@pytest.mark.parametrize("other", ["Be", "ghost-H", "ghost-C"])
def test_so_it_is_with_idle_pairs(other, searches):
    """The lone pairs of water get weak orbitals that are too far away to be of use."""
    both = ac0(molecule(f"{WATER}; {other} 0 0 100", "sto-3g").RHF(), searches)
    parts = [WATER] if "ghost" in other else [WATER, other]
    assert len(both.reference.pairs) > 2
    apart = sum(ac0(rhf(atom, "sto-3g")).e_tot for atom in parts)
    assert both.e_tot == pytest.approx(apart, abs=1e-6)


def test_an_idle_weak_orbital_counts_as_empty():
    alone, with_ghost = (
        diva.AC0(solve(rhf(atom, "sto-3g"), functional=diva.PairFunctional("pnof5", weak))).run()
        for atom, weak in [(H4, 1), (f"{H4}; ghost-H 0 0 100; ghost-H 0 100 0", 2)]
    )
    assert with_ghost.e_tot == pytest.approx(alone.e_tot, abs=1e-6)


def test_any_orientation_gives_the_same():
    mol = molecule(WATER)
    rotations = Rotation.from_quat(np.random.default_rng(0).normal(size=(3, 4)))
    turned = (
        mol.set_geom_(each.apply(mol.atom_coords()), "Bohr", inplace=False) for each in rotations
    )
    assert np.ptp([ac0(each.RHF(), 3).e_tot for each in turned]) < 1e-6


def test_no_jump_where_two_bonds_are_equal():
    """The formula has a term in |n_p − n_q|, which leaves a slight kink. Recoupling adds none."""
    centre, nearest, near, far = (
        ac0(rhf(f"O 0 0 0; H {1.5 + shift} 0 0; H 0 {1.5 - shift} 0"), 3)
        for shift in (0, 1e-5, 0.005, 0.01)
    )
    assert nearest.e_tot == pytest.approx(centre.e_tot, abs=2e-7)
    assert abs(near.e_tot - centre.e_tot) / 0.005 < 0.01
    rises = [each.e_recoupling - centre.e_recoupling for each in (near, far)]
    assert rises[1] / rises[0] == pytest.approx(4, abs=0.05)
