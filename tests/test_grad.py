"""Nuclear gradients, scanners and geometry optimisation."""

import numpy as np
import pytest
from pyscf import diva, qmmm
from pyscf.geomopt.geometric_solver import GeometryOptimizer, optimize
from support import WATER, hubbard, molecule, rhf, solve

BENT = "O 0 0.1 0.2; H 0.1 1.4 -0.9; H 0 -1.5 -0.8"


def in_bohr(atom=BENT, basis="sto-3g", **keywords):
    return molecule(atom, basis, unit="Bohr", **keywords)


def with_charges(mol):
    return qmmm.mm_charge(mol.RHF(), [[2.0, 3.0, 4.0]], [0.5])


SYSTEMS = {
    "RHF": (in_bohr(basis="6-31g"), lambda mol: mol.RHF()),
    "RKS": (in_bohr(), lambda mol: mol.RKS().set(max_cycle=1)),
    "UHF": (in_bohr(charge=1, spin=1), lambda mol: mol.UHF()),
    "fitted": (in_bohr(), lambda mol: mol.RHF().density_fit()),
    "fitted J": (in_bohr(), lambda mol: mol.RHF().density_fit(only_dfj=True)),
    "fitted ROHF": (in_bohr(charge=1, spin=1), lambda mol: mol.ROHF().density_fit()),
    "one electron": (in_bohr("H 0 0 0; H 0 0 2", "6-31g", charge=1, spin=1), lambda mol: mol.HF()),
    "x2c": (in_bohr(), lambda mol: mol.RHF().x2c()),
    "ECP": (in_bohr("Na 0 0 0; H 0 0 4", "lanl2dz", ecp={"Na": "lanl2dz"}), lambda mol: mol.RHF()),
    "charges": (in_bohr(), with_charges),
    "charges, fitted": (in_bohr(), lambda mol: with_charges(mol).density_fit()),
}


@pytest.mark.parametrize(
    ("name", "functional"),
    [*((name, "muller") for name in SYSTEMS), ("RHF", diva.Power(0.6)), ("RKS", "hf")],
    ids=str,
)
def test_against_finite_differences(name, functional):
    mol, mean_field = SYSTEMS[name]
    gradient = solve(mean_field(mol), functional=functional).nuc_grad_method().kernel()
    step = np.random.default_rng(0).normal(size=gradient.shape)
    step /= np.linalg.norm(step)
    up, down = (
        solve(
            mean_field(mol.set_geom_(mol.atom_coords() + move, inplace=False)),
            functional=functional,
        )
        for move in (1e-3 * step, -1e-3 * step)
    )
    assert np.vdot(gradient, step) == pytest.approx((up.e_tot - down.e_tot) / 2e-3, abs=1e-6)


def test_symmetry_a_subset_of_atoms_and_a_calculation_that_has_not_run():
    expected = solve(rhf(WATER, "sto-3g")).nuc_grad_method().kernel()
    gradients = diva.DIVA(molecule(WATER, "sto-3g", symmetry=True).RHF()).Gradients()
    assert gradients.kernel(atmlst=[2, 0]) == pytest.approx(expected[[2, 0]], abs=1e-6)


@pytest.mark.parametrize(
    ("atom", "distances"),
    [("H", [0.6, 0.74, 1.0, 1.5, 2.0, 3.0]), ("Li", [1.4, 1.6, 2.0, 2.5])],
)
def test_a_scan_equals_fresh_runs_in_fewer_builds(atom, distances):
    geometries = [f"{atom} 0 0 0; H 0 0 {distance}" for distance in distances]
    scanner, saved = diva.DIVA(molecule(geometries[0]).RHF()).as_scanner(), 0
    for geometry in geometries:
        fresh = solve(molecule(geometry).RHF())
        assert scanner(geometry) == pytest.approx(fresh.e_tot, abs=1e-8)
        assert scanner.e_corr == pytest.approx(fresh.e_corr, abs=1e-8)
        saved += fresh.jk_builds - scanner.jk_builds
    assert saved > 0


def test_a_scanner_takes_another_molecule():
    calc = solve(molecule().RHF().density_fit())
    energy = calc.e_tot
    expected = solve(molecule(WATER).RHF().density_fit()).e_tot
    assert calc.as_scanner()(molecule(WATER)) == pytest.approx(expected, abs=1e-8)
    assert calc.e_tot == energy


def test_h2_optimises():
    first, second = optimize(diva.DIVA(rhf())).atom_coords(unit="Angstrom")
    assert np.linalg.norm(first - second) == pytest.approx(0.7522, abs=1e-4)


def test_water_optimises():
    calc = solve(rhf(WATER))
    best = solve(optimize(calc).RHF())
    assert best.e_tot < calc.e_tot
    assert abs(best.nuc_grad_method().kernel()).max() < 4.5e-4  # geomeTRIC's criterion


def test_the_optimiser_class_moves_the_calculation():
    calc = solve(rhf())
    first, second = GeometryOptimizer(calc).kernel().atom_coords(unit="Angstrom")
    assert np.linalg.norm(first - second) == pytest.approx(0.7522, abs=1e-4)
    assert abs(calc.nuc_grad_method().kernel()).max() < 4.5e-4


def test_a_scan_of_scaling_does_not_depend_on_its_path():
    scanner, atom = solve(rhf(), algorithm="scaling").as_scanner(), "H 0 0 0; H 0 0 0.7"
    assert scanner(atom) == pytest.approx(solve(rhf(atom), algorithm="scaling").e_tot, abs=1e-6)


def with_field():
    mf = molecule().RHF()
    hcore = mf.get_hcore() + 0.01 * mf.mol.intor("int1e_r")[2]
    mf.get_hcore = lambda *args: hcore
    return mf


def with_own_get_jk():
    mf = molecule().RHF()
    mf.get_jk = rhf().get_jk
    return mf


def with_edited_integrals():
    mf = molecule().RHF()
    mf._eri = 0.5 * mf.mol.intor("int2e", aosym="s8")
    return mf


@pytest.mark.parametrize(
    "make",
    [
        with_field,
        with_own_get_jk,
        with_edited_integrals,
        lambda: hubbard(diva.lattice.chain(2), 4, 2),
    ],
)
@pytest.mark.parametrize("method", ["as_scanner", "nuc_grad_method"])
def test_a_custom_hamiltonian_cannot_move(make, method):
    with pytest.raises(NotImplementedError, match="PySCF's own integrals"):
        getattr(solve(make()), method)()


def test_scaling_has_no_gradient():
    with pytest.raises(NotImplementedError, match="scaling"):
        solve(rhf(), algorithm="scaling").set(algorithm="soft").nuc_grad_method()
