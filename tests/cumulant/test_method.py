"""The two cumulant functionals: reference values, exact properties, and every kind of input."""

import json
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from io import StringIO

import crystals
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import ao2mo, diva, fci, qmmm
from scipy.spatial.transform import Rotation
from support import (
    DATA,
    WATER,
    assert_pks_holds,
    hubbard,
    lda,
    molecule,
    own_model,
    rhf,
    solve,
)

REFERENCE = json.loads((DATA / "cumulant.json").read_text())
BOTH = pytest.mark.parametrize("name", ["cumulant", "odc12"])
LIH = "Li 0 0 0; H 0 0 1.6"
OH = "O 0 0 0; H 0 0 0.97"


def cumulant(mf, **options):
    return solve(mf, **{"functional": "cumulant", **options})


@cache
def water():
    return cumulant(rhf(WATER))


def rows(name):
    slow = {"N2 apart", "CO broken", "C2 broken", "HCN broken", "N2 broken", "H2O broken"}
    return [
        pytest.param(row, id=row["name"], marks=[pytest.mark.slow] * (row["name"] in slow))
        for row in REFERENCE[name]
    ]


@pytest.mark.parametrize("row", rows("odc12"))
def test_odc12_gives_the_energies_of_psi4(row):
    calc = solve(molecule(**row["mol"]).HF(), functional="odc12")
    assert calc.e_tot == pytest.approx(row["e_tot"], abs=1e-6)


@pytest.mark.parametrize("row", rows("cumulant"))
def test_the_reference_minima_are_found(row):
    calc = cumulant(molecule(**row["mol"]).HF(), frozen=row["frozen"])
    if row["largest_weak"] < 0.1:
        assert calc.e_tot == pytest.approx(row["e_tot"], abs=1e-6)
        assert len(calc.minima) == 1 and calc.jk_builds < 18
    else:  # C2 and HCN have lower minima than the reference's four starts found
        assert row["e_tot"] - 4e-3 < calc.e_tot < row["e_tot"] + 2e-4


@pytest.mark.parametrize("distance", [0.74, 2.0, 6.0])
def test_minimal_hydrogen_is_exact(distance):
    mf = rhf(f"H 0 0 0; H 0 0 {distance}", "sto-3g")
    assert cumulant(mf).e_tot == pytest.approx(fci.FCI(mf).kernel()[0], abs=1e-8)


@given(U=st.floats(-8, 12))
def test_the_hubbard_dimer_is_exact(U):
    calc = cumulant(hubbard(diva.lattice.chain(2), U, 2), searches=1)
    root = np.hypot(U, 4)
    assert calc.e_tot == pytest.approx((U - root) / 2, abs=1e-8)
    assert calc.double_occupation == pytest.approx((1 - U / root) / 4, abs=1e-5)


def test_with_the_amplitudes_of_pairs_it_is_pnof5_and_then_falls_below():
    mf = rhf("H 0 0 0; H 0 0 1.5; H 0 1.9 0.2; H 0 2 1.9", "6-31g")
    pairs = solve(mf, functional=diva.PairFunctional("pnof5", weak_per_pair=1))
    calc = diva.DIVA(mf, "cumulant").run(start=pairs)
    first = calc.history[0]
    assert first.e_tot - first.delta_e == pytest.approx(pairs.e_tot, abs=1e-7)
    assert calc.converged and calc.e_tot < pairs.e_tot - 1e-3


@BOTH
def test_it_is_size_consistent(name):
    parts = [solve(rhf(atom, "sto-3g"), functional=name).e_tot for atom in (WATER, "Be 0 0 0")]
    whole = solve(rhf(f"{WATER}; Be 300 0 0", "sto-3g"), functional=name, searches=1)
    assert whole.e_tot == pytest.approx(sum(parts), abs=1e-7)


@settings(max_examples=3)
@given(seed=st.integers(0, 1000))
def test_any_frame_gives_the_same(seed):
    generator = np.random.default_rng(seed)
    mol = water().mol
    places = Rotation.from_quat(generator.normal(size=4)).apply(mol.atom_coords("Angstrom"))
    atoms = [(mol.atom_symbol(atom), places[atom] + 1) for atom in generator.permutation(3)]
    calc = cumulant(molecule(atoms).RHF())
    assert calc.e_tot == pytest.approx(water().e_tot, abs=1e-7)
    assert calc.mo_occ == pytest.approx(water().mo_occ, abs=1e-5)


@BOTH
def test_unrestricted_gives_the_restricted_result(name):
    restricted = solve(rhf(WATER), functional=name)
    unrestricted = solve(molecule(WATER).UHF(), functional=name)
    assert unrestricted.e_tot == pytest.approx(restricted.e_tot, abs=1e-8)
    assert unrestricted.mo_occ == pytest.approx(np.array([restricted.mo_occ / 2] * 2), abs=1e-5)
    assert unrestricted.v_hxc == pytest.approx(np.array([restricted.v_hxc] * 2), abs=1e-3)


def test_it_keeps_the_trace_and_odc12_is_reported_as_it_is():
    assert water().mo_occ.sum() == pytest.approx(10, abs=1e-11)
    calc = solve(rhf(WATER), functional="odc12")
    assert 1e-5 < abs(calc.mo_occ.sum() - 10) < 1e-2
    assert calc.pks.mo_occ.sum() == pytest.approx(10, abs=1e-6)
    assert abs(calc.v_hxc - water().v_hxc).max() < 5e-3


def test_gamma_is_the_derivative_of_the_energy():
    potential = np.random.default_rng(0).normal(size=(13, 13))
    potential = 1e-4 * (potential + potential.T)

    def energy(sign):
        mf = molecule(WATER).RHF()
        hcore = mf.get_hcore() + sign * potential
        mf.get_hcore = lambda *args: hcore
        return cumulant(mf).e_tot

    slope = (energy(1) - energy(-1)) / 2
    assert slope == pytest.approx(np.vdot(water().make_rdm1(), potential), abs=3e-8)


def test_the_results_are_shaped_as_mullers():
    calc = water()
    assert calc.pairs is None and calc.e_lower_bound is None and calc.gap < calc.conv_tol_gap
    assert (np.diff(calc.mo_occ) <= 0).all()
    assert calc.e_corr == pytest.approx(calc.e_tot - rhf(WATER).e_tot, abs=1e-9)
    fock = rhf(WATER).get_fock(dm=calc.make_rdm1())
    assert calc.mo_energy == pytest.approx(
        np.diag(calc.mo_coeff.T @ fock @ calc.mo_coeff), abs=1e-6
    )
    assert calc.mu == pytest.approx(-calc.ekt().energies[0], abs=1e-9)
    parts = calc.analyze()
    assert parts.e_nuc + parts.e_one + parts.e_hartree + parts.e_xc == pytest.approx(calc.e_tot)
    assert_pks_holds(calc)


def test_its_potential_is_close_to_the_exact_one():
    mf = rhf(LIH)
    solver = fci.FCI(mf).run()
    dm = mf.mo_coeff @ solver.make_rdm1(solver.ci, 11, 4) @ mf.mo_coeff.T
    calc = cumulant(mf)
    exact = diva.invert(mf, dm, calc.mu)
    assert calc.site_occ == pytest.approx(exact.site_occ, abs=3e-3)
    assert np.average(abs(calc.v_hxc - exact.v_hxc), weights=calc.site_occ) < 0.01


def test_every_start_of_an_open_shell_ends_alike():
    mol = molecule(OH, spin=1)
    runs = [cumulant(mf) for mf in (mol.UHF(), mol.ROHF(), lda(mol), molecule(OH, spin=-1).UHF())]
    assert np.ptp([calc.e_tot for calc in runs]) < 1e-7
    assert runs[1].mo_occ.sum(axis=1) == pytest.approx([5, 4])
    assert runs[3].mo_occ.sum(axis=1) == pytest.approx([4, 5])
    assert_pks_holds(runs[1])


def test_a_mean_field_in_another_state_does_not_matter():
    mf = molecule(WATER).RHF().run()
    mf.mo_occ[[4, 5]] = 0, 2
    assert cumulant(mf).e_tot == pytest.approx(water().e_tot, abs=1e-7)


def test_all_kinds_of_integrals_agree():
    direct = molecule(WATER).RHF()
    direct._is_mem_enough = lambda: False
    assert cumulant(direct).e_tot == pytest.approx(water().e_tot, abs=1e-7)
    mf = rhf(WATER)
    orbitals = mf.mo_coeff
    model = own_model(orbitals.T @ mf.get_hcore() @ orbitals, ao2mo.full(mf._eri, orbitals), 10)
    assert cumulant(model).e_tot + mf.energy_nuc() == pytest.approx(water().e_tot, abs=1e-7)


def test_one_fit_serves_all_terms():
    fitted = molecule(WATER).RHF().density_fit().run()
    same = molecule(WATER).RHF()
    same._eri = ao2mo.restore(4, fitted.with_df.get_eri(), 13)
    assert cumulant(fitted).e_tot == pytest.approx(cumulant(same).e_tot, abs=1e-7)


@pytest.mark.parametrize(
    "make",
    [
        lambda: molecule("Na 0 0 0; H 0 0 1.9", "lanl2dz", ecp={"Na": "lanl2dz"}).RHF(),
        lambda: molecule().RHF().sfx2c1e(),
        lambda: qmmm.mm_charge(molecule().RHF(), [[0, 1, 3]], [0.8]),
    ],
    ids=["ECP", "x2c", "MM"],
)
def test_it_takes_the_whole_one_electron_hamiltonian(make):
    mf = make().run()
    orbitals = mf.mo_coeff
    model = own_model(orbitals.T @ mf.get_hcore() @ orbitals, ao2mo.full(mf.mol, orbitals), 2)
    assert cumulant(mf).e_tot == pytest.approx(cumulant(model).e_tot + mf.energy_nuc(), abs=1e-7)


@pytest.mark.parametrize(("atom", "spin"), [("N 0 0 0; N 0 0 1.1", 0), ("O 0 0 0; O 0 0 1.2", 2)])
def test_symmetry_labels_the_orbitals_and_changes_nothing(atom, spin):
    calc = cumulant(molecule(atom, spin=spin, symmetry=True).HF())
    assert calc.orbsym is not None
    assert calc.e_tot == pytest.approx(cumulant(molecule(atom, spin=spin).HF()).e_tot, abs=1e-7)


@BOTH
@pytest.mark.parametrize(
    ("atom", "basis", "spin"),
    [("H 0 0 0", "6-31g", 1), ("He 0 0 0", "sto-3g", 0), ("H 0 0 0; H 0 0 1", "sto-3g", 2)],
)
def test_without_amplitudes_it_is_hartree_fock(name, atom, basis, spin):
    mf = molecule(atom, basis, spin=spin).HF().run()
    assert solve(mf, functional=name).e_tot == pytest.approx(mf.e_tot, abs=1e-8)


def test_one_spin_alone_is_correlated():
    mf = molecule("H 0 0 0; H 0 0 1", spin=2).UHF().run()
    exact = fci.FCI(mf).kernel()[0]
    assert abs(cumulant(mf).e_tot - exact) < 0.02 * (mf.e_tot - exact)


def test_callbacks_see_the_state_of_their_cycle():
    calc = diva.DIVA(rhf(LIH), "cumulant")
    seen = []
    calc.run(callback=lambda cycle: seen.append((cycle, calc.e_tot)))
    assert [cycle for cycle, _ in seen] == calc.history and calc.cycles == len(seen)
    assert all(cycle.e_tot == energy for cycle, energy in seen)
    assert calc.history[-1].e_tot == calc.e_tot == calc.minima[0]


def test_a_run_that_is_cut_short_says_so_and_goes_on():
    calc = diva.DIVA(rhf(WATER), "cumulant").run(max_cycle=3, searches=1)
    assert (calc.converged, calc.stop_reason, calc.cycles) == (False, "max_cycle", 3)
    stopped = calc.e_tot
    calc.run(calc.make_rdm1(), max_cycle=50)
    assert calc.history[0].e_tot - calc.history[0].delta_e == pytest.approx(stopped, abs=1e-9)
    assert calc.converged and calc.e_tot == pytest.approx(water().e_tot, abs=1e-7)


def test_every_kind_of_start_is_followed():
    mf = rhf(WATER)
    pairs = solve(mf, functional="gnof", searches=1)
    odc12 = solve(mf, functional="odc12")
    unrestricted = cumulant(molecule(WATER).UHF())
    for start in (pairs, (pairs.mo_coeff, pairs.pairs), odc12, unrestricted, solve(mf)):
        calc = diva.DIVA(mf, "cumulant").run(start=start)
        assert calc.converged and calc.e_tot == pytest.approx(water().e_tot, abs=1e-7)
    again = diva.DIVA(molecule(WATER).UHF(), "cumulant").run(start=water())
    assert again.converged and again.cycles < 4
    with pytest.raises(ValueError, match="leave no room"):
        calc.kernel(start=(pairs.mo_coeff, [[p, p + 6] for p in range(6)]))


def test_an_executor_changes_nothing():
    mf = rhf("H 0 0 0; H 0 0 2; H 0 2.2 0; H 0 2.3 2.1", "sto-3g")
    alone = cumulant(mf, searches=6)
    with ThreadPoolExecutor(2) as executor:
        shared = cumulant(mf, searches=6, executor=executor)
    assert 1 < len(alone.minima) <= 6
    assert shared.minima == pytest.approx(alone.minima, abs=1e-9)


def test_single_precision_leaves_no_trace(monkeypatch):
    monkeypatch.setattr("pyscf_diva.cumulant.room._WORTH_ROUNDING", 1)
    monkeypatch.setattr("pyscf_diva.cumulant.ladder._MOST_IN_DOUBLE", 1)
    for mf in (molecule(WATER).RHF(), molecule(WATER).UHF()):
        assert cumulant(mf).e_tot == pytest.approx(water().e_tot, abs=1e-8)


@BOTH
def test_check_gradient(name):
    assert diva.check_gradient(name, rhf(LIH)) < 1e-6


def test_odc12_ends_at_one_half_and_points_to_the_cumulant():
    log = StringIO()
    calc = diva.DIVA(rhf("N 0 0 0; N 0 0 3", "sto-3g"), "odc12")
    calc.run(verbose=2, stdout=log, searches=1)
    assert not calc.converged and 'Use "cumulant"' in log.getvalue()


def test_what_cannot_fit_is_refused_before_the_scf():
    mf = molecule("; ".join(f"Ne 0 0 {3 * k}" for k in range(8)), "cc-pvtz").RHF()
    with pytest.raises(MemoryError, match=r"twice as much.*density fitting"):
        diva.DIVA(mf, "cumulant").run(max_memory=2000)
    assert mf.mo_coeff is None


def test_frozen_orbitals_need_no_room():
    mf = molecule("; ".join(f"Ne 0 0 {3 * k}" for k in range(4)), "cc-pvdz").RHF()
    with pytest.raises(MemoryError):
        cumulant(mf, max_memory=50)
    assert cumulant(mf, max_memory=50, frozen=[*range(16), *range(24, 56)]).e_corr < 0


def test_options_without_a_meaning_speak():
    for options in ({"algorithm": "multi"}, {"trial": "ray"}, {"init_potential": "scf"}):
        with pytest.raises(ValueError, match="default"):
            cumulant(rhf(), **options)
    with pytest.warns(UserWarning, match="algorithm has no effect"):
        cumulant(rhf(), algorithm="mono")
    with pytest.raises(NotImplementedError, match="muller"):
        water().interpolate([water().make_rdm1()])


def test_k_points_are_refused():
    with pytest.raises(NotImplementedError, match="super_cell"):
        diva.DIVA(crystals.krhf(), "cumulant").run()
