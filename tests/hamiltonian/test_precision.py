"""Factorised integrals give the energy of the exact ones, near linear dependence too."""

import numpy as np
import pytest
from pyscf import fci, gto, scf
from support import WATER, energy_of_rdms, molecule, solve

from pyscf_diva import memory
from pyscf_diva.hamiltonian import read
from pyscf_diva.hamiltonian.integrals import tiers


def chain(atoms, spacing, basis):
    return molecule([("H", (0, 0, spacing * k)) for k in range(atoms)], basis)


def thinned(mol):
    mf = mol.RHF()
    if hasattr(mf, "check_linear_dependency"):
        return mf
    return scf.addons.remove_linear_dep_(mf, 1e-6, lindep=1e-5)  # older PySCF drops nothing


NEARLY_DEPENDENT = {
    "diffuse chain": chain(10, 0.9, "6-31++g"),
    "chain": chain(10, 0.9, "6-31g"),
    "compressed chain": chain(8, 0.6, "6-31g"),
    "at PySCF's cut": chain(8, 0.5, "6-31g"),
}


@pytest.mark.parametrize("name", NEARLY_DEPENDENT)
def test_the_energy_is_that_of_the_2_rdm(name):
    mf = thinned(NEARLY_DEPENDENT[name])
    calc = solve(mf, functional="gu", searches=1)
    assert calc.e_tot == pytest.approx(energy_of_rdms(mf, calc), abs=1e-7)


@pytest.mark.parametrize("kind", ["direct", "custom", "single precision", "frozen"])
def test_on_every_path_to_the_vectors(kind, monkeypatch):
    mf = NEARLY_DEPENDENT["compressed chain"].RHF()
    if kind == "direct":
        mf._is_mem_enough = lambda: False
    if kind == "custom":
        mf.get_jk = mf.mol.RHF().get_jk
    if kind == "single precision":
        monkeypatch.setattr(tiers, "_FEW", 0)
        monkeypatch.setattr(tiers, "_FEWEST_LEADING", 0)
    calc = solve(mf, functional="gu", searches=1, frozen=1 if kind == "frozen" else None)
    assert calc.e_tot == pytest.approx(energy_of_rdms(mf, calc), abs=1e-7)


@pytest.mark.parametrize(
    "mol",
    [chain(2, 0.15, "aug-cc-pvdz"), molecule("He", {"He": gto.etbs([(0, 12, 0.1, 1.7)])})],
    ids=["H2", "He"],
)
def test_two_electrons_do_not_fall_below_fci(mol):
    mf = thinned(mol).run()
    exact = fci.FCI(mf).kernel()[0]
    assert solve(mf, functional="pnof5", searches=1).e_tot > exact - 2e-9


def test_a_well_conditioned_basis_takes_no_more_vectors():
    hamiltonian = read(molecule(WATER, "cc-pvdz").RHF())
    counts = [
        sum(map(len, hamiltonian.integrals.factors(coefficients, 4000)))
        for coefficients in (hamiltonian.oao_coeff, np.eye(24))
    ]
    assert counts[0] == counts[1]


def test_a_basis_beyond_double_precision_is_refused(monkeypatch):
    monkeypatch.setattr(scf.hf, "remove_overlap_zero_eigenvalue", False, raising=False)
    with pytest.raises(ValueError, match=r"eigenvalue 5.5e-09.*smaller basis"):
        solve(NEARLY_DEPENDENT["diffuse chain"].RHF(), functional="gu")


def test_vectors_that_outgrow_max_memory_are_refused(monkeypatch):
    hamiltonian = read(molecule(WATER, "cc-pvdz").RHF())
    monkeypatch.setattr(memory, "_ORBITAL_ALLOWANCE", 0)
    with pytest.raises(MemoryError, match="factorised integrals"):
        hamiltonian.integrals.factors(hamiltonian.oao_coeff, 0.3)
