"""The polarisability and the quadrupole, against FCI and Hartree–Fock."""

import io

import numpy as np
import pytest
from pyscf import diva, fci
from support import WATER, hubbard, molecule, rhf, solve


def second_difference(mol, axis, energy_of, step=2e-3):
    energies = []
    for field in (-step, 0, step):
        mf = mol.HF()
        hcore = mf.get_hcore() + field * mol.intor("int1e_r")[axis]
        mf.get_hcore = lambda *args, hcore=hcore: hcore
        energies.append(energy_of(mf.run(conv_tol=1e-13)))
    return -np.diff(energies, 2)[0] / step**2


def test_pnof5_gives_fcis_for_h2():
    mol = molecule("H 0 0 0; H 0 0 0.74", "cc-pvdz", symmetry=True)
    calc = solve(mol.RHF(), functional="pnof5", searches=1, verbose=2, stdout=io.StringIO())
    plain = molecule(mol.atom, mol.basis)
    exact = [second_difference(plain, axis, lambda mf: fci.FCI(mf).kernel()[0]) for axis in (0, 2)]
    assert calc.polarizability() == pytest.approx(np.diag([exact[0], *exact]), abs=2e-3)
    assert calc.stdout.getvalue() == ""


@pytest.mark.slow
def test_gnof_stays_on_one_minimum_of_water():
    calc = solve(rhf(WATER, "cc-pvdz"), functional="gnof")
    energy = calc.e_tot
    assert calc.polarizability()[2, 2] == pytest.approx(5.16, abs=0.02)
    assert calc.e_tot == energy


@pytest.mark.parametrize("spin", [0, 1])
def test_hf_gives_the_mean_fields(spin):
    mol = molecule(WATER, "sto-3g", charge=spin, spin=spin)
    mf = mol.HF().run(conv_tol=1e-12)
    calc = solve(mf, functional="hf")
    expected = second_difference(mol, 1, lambda mf: mf.e_tot)
    assert calc.polarizability()[1, 1] == pytest.approx(expected, abs=2e-3)
    for keywords in ({}, {"unit": "AU", "origin": [0, 1, 0]}):
        assert calc.quad_moment(**keywords) == pytest.approx(mf.quad_moment(**keywords), abs=1e-4)


@pytest.mark.slow
def test_a_frozen_core_and_a_solvent():
    mol = molecule("Li 0 0 0; H 0 0 1.6", "sto-3g")
    whole = solve(mol.RHF(), functional="hf").polarizability()
    assert solve(mol.RHF(), functional="hf", frozen=1).polarizability() == pytest.approx(
        whole, abs=0.1
    )
    dissolved = solve(molecule().RHF().PCM()).polarizability()[2, 2]
    assert 1.05 < dissolved / solve(rhf()).polarizability()[2, 2] < 1.6


def test_refusals():
    model = solve(hubbard(diva.lattice.chain(2), 4, 2))
    for method in (model.polarizability, model.quad_moment):
        with pytest.raises(NotImplementedError, match="needs atoms"):
            method()
    with pytest.raises(NotImplementedError, match="scaling"):
        solve(rhf(), algorithm="scaling").polarizability()
    with pytest.raises(RuntimeError, match="not converged"):
        diva.DIVA(rhf()).run(max_cycle=1).polarizability()
