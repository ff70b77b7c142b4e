"""Results that other modules take."""

import io

import numpy as np
import pytest
from pyscf import ao2mo, diva, mcscf, scf, symm
from pyscf.tools import molden
from support import WATER, hubbard, molecule, rhf, solve


def two_body(mol, first, second, dm2):
    eri = ao2mo.general(mol, (first, first, second, second), compact=False)
    return np.vdot(eri, dm2)


@pytest.mark.parametrize("functional", ["muller", "hf", diva.Power(0.6)], ids=str)
def test_the_rdms_give_the_energy(functional):
    mf = rhf(WATER)
    calc = solve(mf, functional=functional)
    one_body = mf.energy_nuc() + np.vdot(mf.get_hcore(), calc.make_rdm1())
    pair = two_body(mf.mol, calc.mo_coeff, calc.mo_coeff, calc.make_rdm2()) / 2
    assert one_body + pair == pytest.approx(calc.e_tot, abs=1e-9)


def test_the_rdms_of_an_open_shell():
    mf = molecule("O 0 0 0; H 0 0 0.97", spin=1).ROHF()
    calc = solve(mf)
    (up, down), (aa, ab, bb), mol = calc.mo_coeff, calc.make_rdm2(), mf.mol
    pair = (two_body(mol, up, up, aa) + two_body(mol, down, down, bb)) / 2 + two_body(
        mol, up, down, ab
    )
    one_body = mf.energy_nuc() + np.vdot(mf.get_hcore(), calc.make_rdm1().sum(axis=0))
    assert one_body + pair == pytest.approx(calc.e_tot, abs=1e-9)


def test_mullers_2rdm_contracts_to_the_1rdm():
    calc = solve(rhf(WATER))
    assert np.einsum("pqrr->pq", calc.make_rdm2()) == pytest.approx(
        9 * calc.make_rdm1(ao_repr=False)
    )


def test_a_2rdm_that_cannot_be_had():
    with pytest.raises(MemoryError, match="needs about 3 MB"):
        solve(rhf(WATER, "cc-pvdz"), max_memory=1).make_rdm2()
    with pytest.raises(NotImplementedError, match="no two-particle"):
        solve(hubbard(diva.lattice.chain(2), 4, 2), functional="tp").make_rdm2()


@pytest.mark.parametrize("charge", [0, 1])
def test_analyze(charge):
    mf = molecule(WATER, charge=charge, spin=charge).HF()
    calc = solve(mf, stdout=io.StringIO())
    parts, dm = calc.analyze(verbose=3), calc.make_rdm1()
    total = dm.reshape(-1, 13, 13).sum(axis=0)
    assert parts.e_nuc + parts.e_one + parts.e_hartree + parts.e_xc == pytest.approx(calc.e_tot)
    assert parts.e_one == pytest.approx(np.vdot(mf.get_hcore(), total))
    assert parts.e_hartree == pytest.approx(np.vdot(mf.get_j(dm=total), total) / 2)
    assert parts.lowdin_charges.sum() == pytest.approx(charge, abs=1e-9)
    assert parts.mulliken_charges == pytest.approx(scf.hf.mulliken_pop(mf.mol, total, verbose=0)[1])
    assert parts.dipole == pytest.approx(mf.dip_moment(dm=dm, verbose=0), abs=1e-12)
    for word in ("Natural occupations", "Lowdin", "Mulliken", "Dipole"):
        assert word in calc.stdout.getvalue()


def test_the_dipole_is_the_slope_in_a_field():
    def energy(field):
        mf = molecule(WATER).RHF()
        hcore = mf.get_hcore() + field * mf.mol.intor("int1e_r")[2]
        mf.get_hcore = lambda *args: hcore
        return solve(mf).e_tot - field * mf.mol.atom_charges() @ mf.mol.atom_coords()[:, 2]

    slope = (energy(1e-4) - energy(-1e-4)) / 2e-4
    assert solve(rhf(WATER)).dip_moment(unit="AU")[2] == pytest.approx(-slope, abs=1e-5)


def test_analyze_on_a_lattice():
    calc = solve(hubbard(diva.lattice.chain(4), 4, 4), functional="tp", stdout=io.StringIO())
    parts = calc.analyze(verbose=3)
    assert parts.e_hartree + parts.e_xc == pytest.approx(4 * calc.double_occupation.sum())
    assert "Site occupations" in calc.stdout.getvalue()
    with pytest.raises(NotImplementedError, match="site_occ"):
        calc.dip_moment()


def test_a_molden_file_gives_the_density_back(tmp_path):
    calc, path = solve(rhf(WATER, "cc-pvdz")), str(tmp_path / "water.molden")
    molden.from_scf(calc, path)
    _, _, orbitals, occupations, *_ = molden.load(path)
    # Molden files hold five decimals of an occupation.
    assert (orbitals * occupations) @ orbitals.T == pytest.approx(calc.make_rdm1(), abs=1e-4)


@pytest.mark.parametrize("symmetry", [False, True])
def test_casscf_from_the_natural_orbitals(symmetry):
    mf = molecule("H 0 0 0; H 0 0 2", "cc-pvdz", symmetry=symmetry).RHF().run()
    from_natural = mcscf.CASSCF(mf, 2, 2).kernel(solve(mf).mo_coeff)[0]
    assert from_natural == pytest.approx(mcscf.CASSCF(mf, 2, 2).kernel()[0], abs=1e-7)


@pytest.mark.parametrize("method", ["analyze", "dip_moment"])
def test_results_of_a_geometry_that_has_gone(method):
    calc = solve(molecule().RHF())
    calc.mol.set_geom_("H 0 0 0; H 0 0 2")
    with pytest.raises(ValueError, match="stale"):
        getattr(calc, method)()


def test_natural_orbitals_lie_in_one_irrep_each():
    mol = molecule("N 0 0 0; N 0 0 1.1", "cc-pvdz", symmetry=True)
    calc = solve(mol.RHF())
    labels = symm.label_orb_symm(mol, mol.irrep_name, mol.symm_orb, calc.mo_coeff, check=True)
    assert sorted(labels[4:6]) == ["E1ux", "E1uy"]
    assert calc.make_rdm1() == pytest.approx(solve(rhf(mol.atom, "cc-pvdz")).make_rdm1(), abs=1e-5)


@pytest.mark.parametrize(
    ("functional", "spin", "frozen"),
    [("muller", 0, None), ("gnof", 2, None), ("cumulant", 0, 1), ("cumulant", 2, None)],
)
def test_the_two_rdm_in_the_ao_basis_gives_the_energy(functional, spin, frozen):
    mf = molecule("Li 0 0 0; H 0 0 1.6", "sto-3g", spin=spin).HF()
    calc = solve(mf, functional=functional, frozen=frozen, searches=1)
    dm2 = calc.make_rdm2(ao_repr=True)
    total = dm2[0] + 2 * dm2[1] + dm2[2] if isinstance(dm2, tuple) else dm2
    one_body = (mf.get_hcore() * calc.make_rdm1()).sum()
    energy = mf.energy_nuc() + one_body + np.vdot(mf.mol.intor("int2e"), total) / 2
    assert energy == pytest.approx(calc.e_tot, abs=1e-6)
