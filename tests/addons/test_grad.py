"""Nuclear gradients, scanners and geometry optimisation."""

import numpy as np
import pytest
from pyscf import df, diva, qmmm
from pyscf.geomopt.geometric_solver import GeometryOptimizer, optimize
from support import WATER, hubbard, molecule, rhf, solve

BENT = "O 0 0.1 0.2; H 0.1 1.4 -0.9; H 0 -1.5 -0.8"


def in_bohr(atom=BENT, basis="sto-3g", **keywords):
    return molecule(atom, basis, unit="Bohr", **keywords)


def with_charges(mol):
    return qmmm.mm_charge(mol.RHF(), [[2.0, 3.0, 4.0]], [0.5])


def with_x2c_basis(mol):
    mf = mol.RHF().x2c()
    mf.with_x2c.basis = "6-31g"
    return mf


def with_factors(mol, auxbasis="def2-svp-jkfit"):
    mf = mol.RHF().density_fit("def2-svp-jkfit")
    mf.with_df._cderi = df.incore.cholesky_eri(mol, auxbasis=auxbasis)
    return mf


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
    "charges, ghost": (in_bohr(BENT + "; ghost-H 1 1 1"), with_charges),
    "charges, x2c": (in_bohr(), lambda mol: qmmm.mm_charge(mol.RHF().x2c(), [[2.0, 3, 4]], [0.5])),
    "x2c, charges": (in_bohr(), lambda mol: with_charges(mol).x2c().density_fit()),
    "x2c basis": (in_bohr(), with_x2c_basis),
    "the molecule's factors": (in_bohr(), with_factors),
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


def test_charges_that_break_the_symmetry():
    plain, symmetric = (
        solve(with_charges(molecule(WATER, "sto-3g", symmetry=symmetry))).Gradients().kernel()
        for symmetry in (False, True)
    )
    assert symmetric == pytest.approx(plain, abs=1e-6)


def test_an_extra_force_is_added_and_other_hooks_are_refused():
    gradients = solve(rhf()).Gradients()
    expected = gradients.kernel() + 0.1 * rhf().mol.atom_coords()
    gradients.extra_force = lambda atom, envs: 0.1 * envs["mol"].atom_coord(atom)
    assert gradients.as_scanner()(rhf().mol)[1] == pytest.approx(expected, abs=1e-6)
    assert gradients.kernel(atmlst=[1]) == pytest.approx(expected[[1]])
    gradients.get_hcore = lambda *args: 0
    with pytest.raises(NotImplementedError, match="extra_force"):
        gradients.kernel()


@pytest.mark.parametrize("kind", ["RHF", "UHF"])
def test_a_scanner_follows_a_molecule_that_is_changed_in_place(kind):
    mol = molecule("H 0 0 0; H 0 0 0.8; H 0 1 1.7; H 0 1 2.5", "sto-3g")
    scanner = solve(getattr(mol, kind)()).nuc_grad_method().as_scanner()
    changes = [{"basis": "6-31g"}, {"charge": 2}, {"basis": "3-21g"}, {"charge": 0}]
    for change in changes + [{"spin": 2}] * (kind == "UHF"):
        energy, gradient = scanner(mol.build(**change))
        fresh = solve(getattr(mol.copy(), kind)())
        assert (energy, scanner.base.e_corr) == pytest.approx((fresh.e_tot, fresh.e_corr), abs=1e-7)
        assert gradient == pytest.approx(fresh.Gradients().kernel(), abs=1e-5)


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


def with_edited_factors():
    mf = molecule().RHF().density_fit().run()
    mf.with_df._cderi *= 0.999
    return mf


@pytest.mark.parametrize(
    "make",
    [
        with_edited_factors,
        lambda: with_factors(molecule(), "cc-pv5z-jkfit"),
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
