"""V_Hxc in space: reference values, exact limits, other methods' matrices, and refusals."""

import io
import json
import pickle
import tracemalloc
from functools import cache

import crystals
import numpy as np
import pytest
from matplotlib import pyplot
from pyscf import cc, dft, diva, fci, mcscf
from pyscf.tools import cubegen
from support import DATA, WATER, hubbard, molecule, rhf, solve

ROWS = json.loads((DATA / "kohn-sham.json").read_text())
QUICK = ("He", "H2 at 2.6", "LiH at 3")
POINTS = np.array([[0, 0, 0], [0.3, 0.1, 0.5], [0, 1, 1.5], [1, 1, 2.5]])
LIH = "Li 0 0 0; H 0 0 1.7"


def system_of(mf, functional="cumulant", **options):
    found = solve(mf, functional=functional, **options).kohn_sham()
    assert found.converged
    return found


@cache
def lithium_hydride():
    return system_of(rhf(LIH))


def assert_same(first, second, tolerance):
    assert (first.t_s, first.e_xc) == pytest.approx((second.t_s, second.e_xc), abs=tolerance)
    assert abs(first.v_xc(POINTS) - second.v_xc(POINTS)).max() < 5 * tolerance


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(row, id=row["name"], marks=[pytest.mark.slow] * (row["name"] not in QUICK))
        for row in ROWS
    ],
)
def test_reference_values(row):
    mol = molecule(**row["mol"])
    found = system_of(mol.RHF())
    for name in ("t_s", "e_xc", "density_error"):
        assert found[name] == pytest.approx(row[name], abs=0.02)
    assert found.mo_energy[mol.nelec[0] - 1 :][:2] == pytest.approx(row["levels"], abs=0.02)
    assert found.v_xc([[0, 0, z] for z in (0.5, 1, 2, 3)]) == pytest.approx(row["v_xc"], rel=0.05)


@pytest.mark.parametrize(("functional", "spin"), [("cumulant", 1), ("cumulant", -1), ("pnof5", 1)])
def test_one_electron_has_no_potential(functional, spin):
    found = system_of(molecule(charge=1, spin=spin).HF(), functional)
    assert found.v_hxc(POINTS) == pytest.approx(np.zeros((2, 4)), abs=1e-4)
    assert found.mo_occ.sum(axis=1) == pytest.approx([1, 0][::spin])


def test_two_electrons_in_hartree_fock_have_half_the_hartree_potential():
    found = system_of(rhf(), "hf")
    assert found.v_xc(POINTS) == pytest.approx(-found.v_hxc(POINTS), abs=1e-4)


def test_a_closed_shell_is_the_same_unrestricted():
    found = system_of(molecule(LIH).UHF())
    assert found.v_xc(POINTS).shape == (2, 4)
    assert_same(found, lithium_hydride(), 1e-4)


def test_fitted_integrals_and_a_frozen_core_change_little():
    assert_same(
        system_of(molecule(LIH).RHF().density_fit("def2-universal-jkfit")), lithium_hydride(), 1e-3
    )
    assert_same(system_of(rhf(LIH), frozen=1), lithium_hydride(), 5e-3)


def test_its_orbitals_are_those_of_its_potential():
    found, mf = lithium_hydride(), rhf(LIH)
    grid = dft.Grids(mf.mol).set(level=2).build()
    functions = mf.mol.eval_gto("GTOval", grid.coords)
    fock = mf.get_hcore() + functions.T * (grid.weights * found.v_hxc(grid.coords)) @ functions
    levels = found.mo_coeff.T @ fock @ found.mo_coeff
    assert levels == pytest.approx(np.diag(found.mo_energy), abs=1e-3)


def test_it_falls_as_one_over_r():
    distances = np.array([3, 4, 5, 8, 30, 1e5])
    potential = system_of(rhf("He", "cc-pvtz")).v_xc(np.outer(distances, [0, 0, 1]))
    assert potential * distances == pytest.approx(-1, abs=0.02)


@pytest.mark.parametrize(
    ("functional", "spin", "frozen"),
    [
        ("cumulant", 0, [0, 10]),
        ("odc12", 2, None),
        ("gnof", 0, 1),
        ("gnof", 2, None),
        ("muller", 2, 1),
    ],
)
def test_a_functional_gives_the_same_as_its_whole_2_rdm(functional, spin, frozen):
    mf = molecule("Be 0 0 0; H 0 0 1.3", spin=spin, charge=1).HF()
    calc = solve(mf, functional=functional, frozen=frozen, conv_tol_gap=1e-6)
    whole = diva.kohn_sham(mf, calc.mo_coeff, calc.make_rdm1(ao_repr=False), calc.make_rdm2())
    assert_same(calc.kohn_sham(), whole, 1e-3)


def test_the_matrices_of_fci_ccsd_and_casscf():
    mf = rhf(LIH)
    solver = fci.FCI(mf).run()
    exact = diva.kohn_sham(mf, mf.mo_coeff, *solver.make_rdm12(solver.ci, 11, 4))
    assert_same(lithium_hydride(), exact, 2e-3)
    coupled = cc.CCSD(mf).run()
    assert_same(
        diva.kohn_sham(mf, mf.mo_coeff, coupled.make_rdm1(), coupled.make_rdm2()), exact, 1e-3
    )
    cas = mcscf.CASSCF(mf, 5, 2).run()
    assert_same(
        diva.kohn_sham(mf, cas.mo_coeff, *cas.fcisolver.make_rdm12(cas.ci, 5, 2)), exact, 1e-2
    )


def test_an_active_space_in_the_orbitals_of_hartree_fock_warns():
    mf = rhf(LIH).copy()
    cas = mcscf.CASSCF(mf, 2, 2).run()
    matrices = cas.fcisolver.make_rdm12(cas.ci, 2, 2)
    for orbitals, is_wrong in [(cas.mo_coeff, False), (mf.mo_coeff, True)]:
        diva.kohn_sham(mf.set(verbose=2, stdout=io.StringIO()), orbitals, *matrices)
        assert ("CASSCF's own" in mf.stdout.getvalue()) == is_wrong


def test_the_usual_mistakes_are_caught():
    mf = rhf(WATER, "sto-3g")
    solver = cc.CCSD(mf).run()
    c, dm1, dm2 = mf.mo_coeff, solver.make_rdm1(), solver.make_rdm2()
    for arguments, words in [
        ((c, solver.make_rdm1(ao_repr=True), dm2), "not of the AOs"),
        ((c, dm1, solver.make_rdm2(ao_repr=True)), "does not fit"),
        ((c, dm1, dm2.swapaxes(1, 2)), "order"),
        ((c, dm1, dm2 / 2), "does not fit"),
        ((c, dm1, dm2 + np.einsum("qr,ps->pqrs", np.eye(7), dm1)), "order"),
        ((c, dm2, dm1), "order"),
        ((c, dm1[1:, 1:], dm2), "same orbitals"),
        ((np.eye(7), dm1, dm2), "orthonormal"),
        ((c[:, ::-1], dm1, dm2), "stationary"),
    ]:
        with pytest.raises(ValueError, match=words):
            diva.kohn_sham(mf, *arguments)


@pytest.mark.slow
def test_a_gap_that_closes_gives_fractional_occupations():
    found = system_of(rhf("F 0 0 0; F 0 0 2"))
    assert found.mo_occ.sum() == pytest.approx(18)
    assert 0.01 < found.mo_occ[9] < 1
    assert found.mo_energy[9] - found.mo_energy[8] < 0.005


def test_it_says_how_far_to_trust_it(monkeypatch):
    calc = solve(rhf("H 0 0 0; H 0 0 2.5")).set(verbose=2, stdout=io.StringIO())
    monkeypatch.setattr("pyscf_diva.real_space.iteration._MOST_CYCLES", 1)
    assert not calc.kohn_sham().converged
    log = calc.stdout.getvalue()
    assert "not converged" in log and '"cumulant"' in log and "density is off" in log


@pytest.mark.slow
def test_the_whole_2_rdm_is_never_held():
    calc = solve(rhf(WATER + "; Ne 0 0 4", "cc-pvtz"), functional="cumulant")
    tracemalloc.start()
    calc.kohn_sham()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * calc.mol.nao**4


def test_pictures_cubes_and_pickles(tmp_path):
    found = pickle.loads(pickle.dumps(lithium_hydride()))
    assert "t_s" in found and all(key[0] != "_" for key in found.keys())  # noqa: SIM118
    x, y = diva.plot.potential(found).lines[0].get_data()
    assert y == pytest.approx(found.v_xc(np.outer(x, [0, 0, 1])))
    x, y = diva.plot.potential(found, line=POINTS[:2]).lines[0].get_data()
    assert y[[0, -1]] == pytest.approx(found.v_xc(POINTS[:2]))
    pyplot.close("all")
    found.to_cube(tmp_path / "v.cube", nx=3, ny=4, nz=5)
    cube = cubegen.Cube(rhf(LIH).mol, 3, 4, 5)
    expected = found.v_xc(cube.get_coords())
    assert cube.read(str(tmp_path / "v.cube")).ravel() == pytest.approx(expected, rel=1e-4)
    with pytest.raises(ValueError, match="bohr"):
        found.v_xc([1, 2])


@pytest.mark.parametrize(
    ("mf", "words"),
    [
        (lambda: hubbard(diva.lattice.chain(2), 1.0, 2), "lattice.*v_hxc"),
        (lambda: crystals.plane_waves().RHF(), "crystal"),
        (lambda: molecule("Xe", "def2-svp", ecp="def2-svp").RHF(), "ECP"),
        (lambda: molecule().RHF().sfx2c1e(), "x2c"),
    ],
)
def test_what_has_no_potential_in_space_is_refused(mf, words):
    with pytest.raises(NotImplementedError, match=words):
        diva.DIVA(mf(), "cumulant").kohn_sham()
    with pytest.raises(NotImplementedError, match=words):
        diva.kohn_sham(mf(), None, None, None)


def test_a_functional_without_a_2_rdm_is_refused():
    with pytest.raises(NotImplementedError, match="two-particle"):
        solve(rhf(), functional="range-separated").kohn_sham()
