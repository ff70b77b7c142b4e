"""Results belong to one Hamiltonian. A change of any part of it is noticed."""

import numpy as np
import pytest
from pyscf import diva, scf
from support import molecule, solve

FUNCTIONALS = ["muller", "gnof", "cumulant", "odc12"]


def mean_field(is_dependent):
    if not is_dependent:
        return molecule().RHF().run()
    basis = [[0, [exponent, 1]] for exponent in (1.0, 1.0001, 0.2)]
    mf = molecule(basis=basis).RHF()
    if not hasattr(mf, "check_linear_dependency"):  # older PySCF drops nothing by itself
        mf = scf.addons.remove_linear_dep_(mf, 1e-6, lindep=1e-5)
    assert mf.run().mo_coeff.shape == (6, 4)
    return mf


def add_field(mf):
    """By symmetry, the energy feels it only in second order."""
    with mf.mol.with_common_origin(mf.mol.atom_coords().mean(axis=0)):
        hcore = mf.get_hcore() + 1e-4 * mf.mol.intor("int1e_r")[2]
    mf.get_hcore = lambda *args: hcore


def add_constant(mf):
    constant = mf.energy_nuc() + 1e-3
    mf.energy_nuc = lambda *args: constant


@pytest.mark.parametrize("change", [add_field, add_constant])
@pytest.mark.parametrize("is_dependent", [False, True])
@pytest.mark.parametrize("functional", FUNCTIONALS)
def test_a_changed_hamiltonian_is_refused(functional, is_dependent, change, tmp_path):
    mf = mean_field(is_dependent)
    path = str(tmp_path / "run.chk")
    calc = solve(mf, functional=functional, searches=1, chkfile=path)
    loaded = diva.DIVA(mf, functional).update_from_chk(path)
    assert np.isfinite(loaded.analyze().e_xc)
    change(mf)
    for each in (calc, loaded):
        with pytest.raises(ValueError, match="stale"):
            each.analyze()
    with pytest.raises(ValueError, match="another molecule"):
        loaded.update_from_chk(path)
