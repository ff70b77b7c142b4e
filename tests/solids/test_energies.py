"""Crystals against reference values, their mean fields and their supercells."""

import io
from functools import cache

import numpy as np
import pytest
from crystals import MESH, SOLIDS, chain, krhf, on_mesh, power_energy, with_shared_fit
from hypothesis import given
from hypothesis import strategies as st
from pyscf import diva, fci
from pyscf.pbc import gto, scf, tools
from support import solve

from pyscf_diva.hamiltonian.mesh import Mesh

slow = pytest.mark.slow


@cache
def muller():
    return solve(krhf()).e_tot


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(
            row,
            id=f"{row['name']} {row['mesh']}",
            marks=[slow] * (row["name"][0] != "H" or max(row["mesh"]) > 4),
        )
        for row in SOLIDS["k_points"]
    ],
)
def test_reference_values(row):
    mf = on_mesh(gto.M(**row["cell"], verbose=0), mesh=row["mesh"])
    calc = solve(mf)
    assert calc.e_tot == pytest.approx(row["muller"], abs=1e-6)
    assert calc.e_corr == pytest.approx(row["muller"] - row["hf"], abs=1e-6)
    assert calc.e_tot - 1e-4 < calc.e_lower_bound <= row["muller"] + 1e-8
    assert calc.jk_builds <= 9
    power = solve(mf, functional=diva.Power(0.65), searches=1)
    assert power.e_tot == pytest.approx(row["power_065"], abs=1e-6)


@slow
def test_the_power_functional_of_diamond_at_gamma_has_a_lower_minimum_without_symmetry():
    row = next(row for row in SOLIDS["k_points"] if row["mesh"] == [1, 1, 1])
    mf = on_mesh(gto.M(**row["cell"], verbose=0), mesh=row["mesh"])
    calc = solve(mf, functional=diva.Power(0.65))
    assert calc.e_tot == pytest.approx(power_energy(mf, calc, 0.65), abs=1e-8)
    assert calc.e_tot < row["power_065"] - 5e-5


@slow
def test_reference_values_at_gamma():
    (row,) = SOLIDS["gamma"]
    mf = gto.M(**row["cell"], verbose=0).RHF().density_fit()
    for name in ("hf", "muller"):
        assert solve(mf, functional=name).e_tot == pytest.approx(row[name], abs=1e-6)
    for name in ("pnof7", "gnof"):
        assert solve(mf, functional=name).e_tot == pytest.approx(row[name], abs=3e-4)
    calc = diva.AC0(mf).run()
    assert calc.reference.e_tot == pytest.approx(row["pnof5_k1"], abs=1e-5)
    assert calc.e_tot == pytest.approx(row["ac0"], abs=1e-5)


def test_hartree_fock_gives_the_mean_field_and_its_bands():
    mf = krhf()
    calc = solve(mf, functional="hf")
    assert calc.e_tot == pytest.approx(mf.e_tot, abs=1e-9)
    assert calc.make_rdm1() == pytest.approx(mf.make_rdm1(), abs=1e-5)
    assert calc.mo_energy == pytest.approx(np.array(mf.mo_energy), abs=1e-5)
    for levels, lines in zip(mf.mo_energy, calc.ekt(), strict=True):
        assert lines.energies == pytest.approx(-levels[:1], abs=1e-5)
        assert lines.strengths == pytest.approx([1])


def test_a_mesh_equals_its_supercell_at_gamma():
    cell = chain()
    calc = solve(on_mesh(cell))
    whole = solve(tools.super_cell(cell, MESH).RHF().density_fit())
    assert 3 * calc.e_tot == pytest.approx(whole.e_tot, abs=1e-7)
    assert np.sort(calc.mo_occ, axis=None)[::-1] == pytest.approx(whole.mo_occ, abs=1e-5)
    assert np.tile(calc.site_occ, 3) == pytest.approx(whole.site_occ, abs=1e-5)
    assert np.tile(calc.v_hxc, 3) == pytest.approx(whole.v_hxc, abs=1e-4)
    lines = np.sort(np.concatenate(calc.ekt().energies))
    assert lines == pytest.approx(whole.ekt().energies, abs=1e-4)
    assert 3 * calc.analyze().e_xc == pytest.approx(whole.analyze().e_xc, abs=1e-5)


@slow
def test_searches_keep_the_translations():
    """The energy from averaged J and K would be wrong for any other γ."""
    mf = on_mesh(chain(1.0), mesh=[1, 1, 2]).run()
    calc = solve(mf, functional=diva.Power(0.8), searches=4)
    assert len(calc.minima) == 4
    assert calc.e_tot == pytest.approx(power_energy(mf, calc, 0.8), abs=1e-9)


@pytest.mark.parametrize("functional", ["ca", "cga"])
@slow
def test_the_other_functionals_equal_their_supercells(functional):
    cell = chain(1.0)
    calc = solve(on_mesh(cell, mesh=[1, 1, 2]).smearing(0.01), functional=functional, searches=1)
    whole = tools.super_cell(cell, [1, 1, 2]).RHF().density_fit()
    dm0 = Mesh.of(cell.get_scaled_kpts(calc._scf.kpts)).to_supercell(calc.make_rdm1())
    again = solve(whole, dm0, functional=functional, searches=1)
    assert 2 * calc.e_tot == pytest.approx(again.e_tot, abs=1e-7)


def symmetric(method):
    cell = chain(basis="6-31g", space_group_symmetry=True, symmorphic=True)
    kpts = cell.make_kpts(MESH, space_group_symmetry=True, time_reversal_symmetry=True)
    return getattr(cell, method)(kpts=kpts).density_fit()


def unfitted():
    return scf.KRHF(krhf().cell, krhf().kpts)


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda: with_shared_fit("KUHF"), id="KUHF", marks=slow),
        pytest.param(lambda: symmetric("KRHF"), id="symmetry", marks=slow),
        pytest.param(lambda: with_shared_fit().newton(), id="newton", marks=slow),
        pytest.param(lambda: symmetric("KUHF"), id="KUHF, symmetry", marks=slow),
        pytest.param(lambda: symmetric("KRKS"), id="KRKS, symmetry", marks=slow),
        pytest.param(lambda: on_mesh(krhf().cell, "KUKS", xc="pbe0"), id="KUKS", marks=slow),
        pytest.param(lambda: unfitted().rs_density_fit(), id="RSDF", marks=slow),
    ],
)
def test_every_start_gives_the_same_minimum(make):
    assert solve(make()).e_tot == pytest.approx(muller(), abs=1e-7)


def test_k_point_symmetry_is_unfolded():
    cell = chain()
    kpts = cell.make_kpts(MESH, time_reversal_symmetry=True)
    mf = cell.KRHF(kpts=kpts).density_fit()
    calc = solve(mf, functional="hf")
    assert (len(mf.mo_occ), len(calc.mo_occ)) == (2, 3)
    assert calc.e_tot == pytest.approx(mf.e_tot, abs=1e-8)


@slow
def test_a_density_functional_keeps_its_own_fit():
    """It has fitted only what J needs."""
    mf = on_mesh(chain(), "KRKS", mesh=[1, 1, 2])
    mf.grids.level = 0
    mf.run()
    fit = mf.with_df._cderi
    calc = solve(mf)
    assert (mf.with_df._cderi, mf.with_df._j_only) == (fit, True)
    assert mf.energy_tot() == pytest.approx(mf.e_tot, abs=1e-8)
    whole = on_mesh(mf.cell, mesh=[1, 1, 2])
    assert calc.e_tot == pytest.approx(power_energy(whole, calc, 0.5), abs=1e-8)


@slow
def test_the_ewald_term_shifts_mullers_energy_by_a_constant():
    shift = tools.madelung(krhf().cell, krhf().kpts)
    assert solve(with_shared_fit(exxdiv=None)).e_tot == pytest.approx(muller() + shift, abs=1e-7)


def test_a_shifted_mesh():
    cell = chain()
    mf = cell.KRHF(kpts=cell.make_kpts([1, 1, 2], with_gamma_point=False)).density_fit()
    calc = solve(mf)
    assert calc.e_tot == pytest.approx(power_energy(mf, calc, 0.5), abs=1e-9)
    assert calc.e_corr == pytest.approx(calc.e_tot - mf.e_tot, abs=1e-8)


def plane_wave_cell():
    return chain(basis="gth-szv", pseudo="gth-pade", a=np.diag([3, 3, 2.0]), ke_cutoff=20)


@pytest.mark.parametrize("exxdiv", ["ewald", pytest.param("vcut_sph", marks=slow)])
def test_plane_waves_with_a_pseudopotential(exxdiv):
    cell = plane_wave_cell()
    mf = scf.KRHF(cell, cell.make_kpts([1, 1, 2]), exxdiv=exxdiv)
    calc = solve(mf)
    assert calc.e_tot == pytest.approx(power_energy(mf, calc, 0.5), abs=1e-9)


@pytest.mark.parametrize("exxdiv", ["ewald", None])
@pytest.mark.parametrize("fitted", [True, False])
def test_one_pair_at_gamma_is_exact(exxdiv, fitted):
    mf = scf.RHF(plane_wave_cell(), exxdiv=exxdiv)
    mf = (mf.density_fit() if fitted else mf).run()
    orbitals = mf.mo_coeff
    eri = mf.with_df.ao2mo(orbitals)
    exact = fci.direct_spin1.kernel(orbitals.T @ mf.get_hcore() @ orbitals, eri, 2, 2)[0]
    exact += mf.energy_nuc() - (tools.madelung(mf.cell, np.zeros((1, 3))) if exxdiv else 0)
    calc = solve(mf, functional="pnof5")
    assert calc.e_tot == pytest.approx(exact, abs=1e-7)
    assert calc.analyze().pairs[0].atoms == [0, 1]


def test_ac0_of_an_open_shell_at_gamma():
    """A triplet in two orbitals has nothing to correlate."""
    mf = chain(spin=2).ROHF().density_fit()
    assert diva.AC0(mf).kernel() == pytest.approx(mf.e_tot, abs=1e-8)


def test_a_frozen_core_at_gamma():
    """With every other orbital empty and frozen too, one pair is left, and FCI is exact."""
    mf = tools.super_cell(chain(), [1, 1, 2]).RHF().density_fit().run()
    orbitals = mf.mo_coeff
    core = 2 * np.outer(orbitals[:, 0], orbitals[:, 0])
    field = mf.get_veff(dm=core)
    active = orbitals[:, 1:3]
    hcore = active.T @ (mf.get_hcore() + field) @ active
    exact = fci.direct_spin1.kernel(hcore, mf.with_df.ao2mo(active), 2, 2)[0]
    exact += mf.energy_tot(core) - tools.madelung(mf.cell, np.zeros((1, 3)))
    assert solve(mf, functional="pnof5", frozen=[0, 3]).e_tot == pytest.approx(exact, abs=1e-7)


def test_an_open_shell_equals_its_supercell():
    mesh = [1, 1, 2]
    calc = solve(on_mesh(chain(spin=2), "KUHF", mesh))
    assert calc.mo_occ.sum(axis=(1, 2)) == pytest.approx([3, 1])
    assert calc.make_rdm1().shape == (2, 2, 2, 2)
    whole = solve(tools.super_cell(chain(), mesh).set(spin=2).UHF().density_fit())
    assert 2 * calc.e_tot == pytest.approx(whole.e_tot, abs=1e-7)
    assert np.tile(calc.site_occ, 2) == pytest.approx(whole.site_occ, abs=1e-5)


@slow
def test_a_metal_has_one_minimum_whatever_its_mean_field_does_at_the_fermi_level():
    cell = gto.M(atom="H", a=np.diag([4, 4, 1.0]), basis="sto-3g", spin=1, verbose=0).set(spin=0)
    sharp = on_mesh(cell, mesh=[1, 1, 4])
    smeared = on_mesh(cell, mesh=[1, 1, 4]).smearing(0.02)
    smeared.with_df = sharp.with_df
    calc = solve(smeared)
    assert calc.mo_occ.sum() == pytest.approx(4)
    assert calc.mo_occ[1] == pytest.approx(calc.mo_occ[3])
    assert calc.mo_energy[1] == pytest.approx(calc.mu, abs=1e-4)
    assert calc.e_tot == pytest.approx(power_energy(sharp, calc, 0.5), abs=1e-9)
    other = solve(sharp, verbose=2, stdout=io.StringIO())
    assert other.e_tot == pytest.approx(calc.e_tot, abs=1e-7)
    assert "fills k and −k unequally" in other.stdout.getvalue()


@given(st.tuples(*[st.integers(1, 3)] * 3), st.tuples(*[st.booleans()] * 3), st.integers(0, 99))
def test_the_supercell_of_any_mesh_is_real_and_keeps_products(shape, shifted, seed):
    generator = np.random.default_rng(seed)
    points = (np.array(list(np.ndindex(shape))) + np.array(shifted) / 2) / shape
    mesh = Mesh.of(generator.permutation(points))
    first, second = mesh.averaged(generator.normal(size=(2, 2 * len(mesh), 2 * len(mesh))))
    assert mesh.to_supercell(mesh.to_k(first) @ mesh.to_k(second)) == pytest.approx(first @ second)
    assert np.einsum("kii->", mesh.to_k(first)) == pytest.approx(np.trace(first))
