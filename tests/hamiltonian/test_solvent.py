"""PCM, against the solvated SCF, the plain formula and finite differences."""

import numpy as np
import pytest
from pyscf import diva
from support import energy_of_rdms, force_error, molecule, solve

LIH = "Li 0 0 0; H 0.1 0 1.6"


def solvated(mf, method="C-PCM"):
    mf = mf.PCM()
    mf.with_solvent.method, mf.with_solvent.lebedev_order = method, 11
    return mf


@pytest.mark.parametrize("method", ["C-PCM", "IEF-PCM"])
@pytest.mark.parametrize("charge", [0, 1])
def test_hf_gives_the_solvated_scf(charge, method):
    mf = solvated(molecule(LIH, charge=charge, spin=charge).HF(), method).run(conv_tol=1e-12)
    calc = solve(mf, mf.undo_solvent().copy().run().make_rdm1(), functional="hf")
    assert calc.e_tot == pytest.approx(mf.e_tot, abs=1e-8)
    assert calc.e_corr == pytest.approx(0, abs=1e-8)
    assert calc.nuc_grad_method().kernel() == pytest.approx(mf.nuc_grad_method().kernel(), abs=1e-5)


@pytest.mark.parametrize("functional", ["muller", "gnof", "gu"])
def test_the_field_is_self_consistent_and_has_forces(functional):
    mf = solvated(molecule(LIH).RHF()).run()
    before = {key: np.copy(value) for key, value in mf.with_solvent._intermediates.items()}
    calc = solve(mf, functional=functional, searches=1, conv_tol=1e-10, conv_tol_gap=1e-5)
    assert force_error(calc) < 3e-6
    np.testing.assert_equal(mf.with_solvent._intermediates, before)
    solvation = mf.with_solvent.kernel(calc.make_rdm1())[0]
    assert calc.e_tot == pytest.approx(energy_of_rdms(mf, calc) + solvation, abs=1e-7)
    assert calc.analyze().e_solvent == pytest.approx(solvation)
    assert calc.e_lower_bound is None


@pytest.mark.parametrize("functional", ["muller", "gnof"])
def test_a_frozen_core_and_a_chkfile(functional, tmp_path):
    mf, path = solvated(molecule(LIH).RHF()), str(tmp_path / "run.chk")
    calc = solve(mf, functional=functional, frozen=1, searches=1, chkfile=path)
    solvation = mf.with_solvent.kernel(calc.make_rdm1())[0]
    assert calc.e_tot == pytest.approx(energy_of_rdms(mf, calc) + solvation, abs=1e-7)
    assert diva.DIVA(mf).update_from_chk(path).e_tot == calc.e_tot
    with pytest.raises(ValueError, match="another molecule"):
        diva.DIVA(molecule(LIH).RHF()).update_from_chk(path)
