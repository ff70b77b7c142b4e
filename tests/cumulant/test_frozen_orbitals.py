"""Frozen natural orbitals: the keyword ``mo_coeff``, and what cannot follow the nuclei."""

from functools import cache
from io import StringIO

import numpy as np
import pytest
from pyscf import diva, mcscf, mp
from support import WATER, force_error, molecule, own_model, rhf, solve


@cache
def natural_orbitals():
    return mp.MP2(rhf(WATER), frozen=1).run().make_fno(nvir_act=5)


def by_keyword(functional="cumulant"):
    frozen, orbitals = natural_orbitals()
    return diva.DIVA(rhf(WATER), functional, frozen=frozen, mo_coeff=orbitals)


def in_the_mean_field():
    frozen, orbitals = natural_orbitals()
    return diva.DIVA(rhf(WATER).copy().set(mo_coeff=orbitals), "cumulant", frozen=frozen)


def as_an_option():
    frozen, orbitals = natural_orbitals()
    return diva.DIVA(rhf(WATER), "cumulant").set(frozen=frozen, mo_coeff=orbitals)


@pytest.mark.parametrize("make", [by_keyword, in_the_mean_field, as_an_option])
def test_they_give_the_energy_of_the_active_space_as_a_model(make):
    frozen, orbitals = natural_orbitals()
    active_space = mcscf.CASCI(rhf(WATER), 9, 8)
    hcore, constant = active_space.get_h1eff(orbitals)
    model = own_model(hcore, active_space.get_h2eff(orbitals), 8)
    calc = make().run()
    assert calc.e_tot == pytest.approx(
        constant + solve(model, functional="cumulant").e_tot, abs=1e-6
    )
    assert calc.e_tot < solve(rhf(WATER), functional="cumulant", frozen=frozen).e_tot - 0.01
    assert calc.kernel() == pytest.approx(by_keyword().kernel(), abs=1e-8)


def test_an_open_shell_takes_those_of_its_first_spin():
    mf = molecule("O 0 0 0; H 0 0 1", spin=1).UHF().run()
    frozen, orbitals = mp.UMP2(mf, frozen=1).run().make_fno(nvir_act=5)
    with pytest.raises(ValueError, match=r"frozen\[0\]"):
        diva.DIVA(mf, "cumulant", frozen=frozen, mo_coeff=orbitals).run()
    calc = diva.DIVA(mf, "cumulant", frozen=frozen[0], mo_coeff=orbitals).run()
    whole = solve(mf, functional="cumulant", frozen=1)
    assert calc.converged and 0 < calc.e_tot - whole.e_tot < 0.01


@pytest.mark.parametrize("has_run", [False, True])
@pytest.mark.parametrize("make", [by_keyword, in_the_mean_field, as_an_option])
def test_nothing_moves_the_nuclei_under_them(make, has_run):
    calc = make().run() if has_run else make()
    for move in (
        calc.as_scanner,
        calc.Hessian,
        lambda: calc.Gradients().kernel(),
        lambda: calc.Gradients().as_scanner(),
        lambda: calc.reset(calc.mol.copy()),
        lambda: diva.scan(calc, [WATER]),
    ):
        with pytest.raises(NotImplementedError, match="not canonical"):
            move()
    assert calc.converged


def test_a_canonical_core_follows_the_nuclei_whatever_the_other_orbitals_are():
    orbitals = natural_orbitals()[1]
    assert force_error(diva.DIVA(rhf(WATER), "cumulant", frozen=1, mo_coeff=orbitals).run()) < 5e-6


def test_an_unconverged_mean_field_still_has_a_scanner():
    mf = molecule(WATER, "sto-3g").RHF().run(max_cycle=1, conv_check=False)
    scanner = diva.DIVA(mf, frozen=1).as_scanner()
    assert scanner(WATER) == pytest.approx(solve(rhf(WATER, "sto-3g"), frozen=1).e_tot, abs=1e-3)


@pytest.mark.parametrize("kind", ["ROHF", "UHF"])
def test_the_forces_of_one_electron(kind):
    """PySCF's orbitals for it are those of h, and not of the Fock matrix."""
    mf = getattr(molecule(charge=1, spin=1), kind)()
    assert force_error(solve(mf, functional="cumulant", frozen=[3])) < 2e-6


def test_the_polarisability_keeps_them():
    assert by_keyword().run().polarizability() == pytest.approx(
        in_the_mean_field().run().polarizability(), abs=1e-3
    )


def test_a_chkfile_asks_for_them_again(tmp_path):
    path = str(tmp_path / "water.chk")
    calc = by_keyword().run(chkfile=path)
    again = by_keyword().update_from_chk(path)
    assert again.kernel(again.make_rdm1()) == pytest.approx(calc.e_tot, abs=1e-8)
    log = StringIO()
    loaded = diva.DIVA(rhf(WATER), "cumulant").update_from_chk(path).set(verbose=2, stdout=log)
    assert loaded.triples() == pytest.approx(calc.triples(), abs=1e-10)
    assert loaded.polarizability() == pytest.approx(calc.polarizability(), abs=1e-3)
    loaded.kernel(loaded.make_rdm1())
    assert "freezes other orbitals" in log.getvalue()


def test_loaded_results_start_no_runs_with_another_core(tmp_path):
    path = str(tmp_path / "water.chk")
    by_keyword("muller").run(chkfile=path)
    with pytest.raises(ValueError, match="mo_coeff"):
        diva.DIVA(rhf(WATER)).update_from_chk(path).polarizability()


@pytest.mark.parametrize("orbitals", [np.eye(13), np.eye(4), "natural", np.ones(13)])
def test_wrong_orbitals_are_refused_at_once(orbitals):
    with pytest.raises(ValueError, match="mo_coeff must"):
        diva.DIVA(molecule(WATER).RHF(), frozen=1, mo_coeff=orbitals)


def test_they_have_no_effect_without_frozen():
    with pytest.warns(UserWarning, match="no effect"):
        diva.DIVA(rhf(), mo_coeff=rhf().mo_coeff).run()
