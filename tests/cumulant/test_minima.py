"""Broken bonds: the lowest true minimum is found, and no false one is returned."""

import re
from io import StringIO

import numpy as np
import pytest
import stress_cumulant
from pyscf import diva, fci
from support import hubbard, molecule, rhf, solve

from pyscf_diva.cumulant.energy import evaluate
from pyscf_diva.method import solution_of
from pyscf_diva.solvers.amplitude.curvature import lowest_curvature


def cumulant(mf, **options):
    return solve(mf, **{"functional": "cumulant", **options})


def exact(calc):
    return stress_cumulant.exact_energy(calc)


@pytest.mark.parametrize("symmetry", [True, False])
@pytest.mark.slow
def test_unrestricted_atoms_come_apart_into_their_ground_states(symmetry):
    """The mean field and the pairs both start with equal spins, which is a saddle point."""
    mf = molecule("N 0 0 0; N 0 0 20", "sto-3g", symmetry=symmetry).UHF()
    atom = cumulant(molecule("N 0 0 0", "sto-3g", spin=3).UHF())
    assert cumulant(mf, searches=8 if symmetry else None).e_tot < 2 * atom.e_tot + 1e-6


@pytest.mark.parametrize("seed", [3, 65])
@pytest.mark.slow
def test_it_matters_which_half_filled_orbital_is_strong(seed):
    first, second = stress_cumulant.both_runs(seed, ions=False)
    assert stress_cumulant.agree(first, second)
    assert first.e_tot == pytest.approx(exact(first), abs=3e-3)


@pytest.mark.slow
def test_another_configuration_of_a_closed_shell_is_found():
    """In stretched C2 it lies 31 mEh below the minimum that the pairs lead to."""
    first, second = stress_cumulant.both_runs(196, ions=False)
    assert stress_cumulant.agree(first, second) and first.e_tot < exact(first)


def test_a_state_whose_orbitals_have_changed_places_is_left():
    mf = rhf("H 0 0 0; H 0 0 1.5", "sto-3g")
    calc = diva.DIVA(mf, "cumulant").run(start=(mf.mo_coeff, [[1, 0]]))
    assert calc.converged and calc.e_tot == pytest.approx(fci.FCI(mf).kernel()[0], abs=1e-8)
    # The triples see the amplitudes: in the swapped state, they warn of a weak occupation of 0.87.
    log = StringIO()
    calc.set(verbose=2, stdout=log).triples()
    assert f"is {calc.mo_occ[1] / 2:.2f}" in log.getvalue()


@pytest.mark.slow
def test_a_smeared_electron_loses_to_the_true_minimum():
    """C⁺ and two H atoms have a false minimum 23 mEh below FCI, which many hops reach."""
    calc = cumulant(stress_cumulant.case(19, ions=True)[1], searches=40)
    assert calc.e_tot == pytest.approx(exact(calc), abs=2e-3)


@pytest.mark.slow
def test_minima_are_the_ends_of_the_searches():
    log = StringIO()
    calc = cumulant(
        molecule("Be 0 0 0; O 0 0 2.4", "sto-3g").RHF(), verbose=4, stdout=log, searches=6
    )
    ends = sorted(map(float, re.findall(r"search \d+ ended at E= (\S+)", log.getvalue())))
    assert len(ends) == 6 and np.ptp(ends) > 5e-3
    assert calc.minima == pytest.approx(ends, abs=1e-5)


def test_a_false_minimum_is_never_converged():
    """Singlet CN⁺ in a minimal basis has no true one. The false one is 53 mEh below FCI."""
    log = StringIO()
    mf = molecule("C 0 0 0; N 0 0 3.7", "sto-3g", charge=1).RHF()
    calc = diva.DIVA(mf, "cumulant").run(searches=1, verbose=2, stdout=log)
    assert not calc.converged and "false minimum" in log.getvalue()


@pytest.mark.parametrize(
    ("atom", "searches"),
    [
        ("H 0 0 0; O 2.46 0.51 2.92; H -0.33 2.13 3.42; H -0.32 -0.85 3.12", 2),
        ("H 0 0 0; F -0.01 2.12 0.83; H -2.86 0.02 0.01", 2),
        pytest.param("O 0 0 0; H 1.31 2.84 -1.36", None, marks=pytest.mark.slow),
    ],
)
def test_an_electron_that_is_smeared_over_any_number_of_fragments(atom, searches):
    """These false minima lie 69, 29 and 45 mEh below FCI."""
    calc = diva.DIVA(molecule(atom, "sto-3g", charge=-1).RHF(), "cumulant").run(searches=searches)
    assert not calc.converged or calc.e_tot > exact(calc) - 0.01


@pytest.mark.slow
@pytest.mark.parametrize("seed", [123031, 124083, 125020, 124045, 125050])
def test_neither_a_partly_smeared_electron_nor_a_state_far_above_it_is_converged(seed):
    """Three of these ions have a minimum 16 to 21 mEh below FCI, and two have one far above it."""
    calc = diva.DIVA(stress_cumulant.case(seed)[0], "cumulant").run()
    assert not calc.converged or calc.e_tot == pytest.approx(exact(calc), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "first"), [(123034, -81.134935), (123058, -87.997519)])
def test_a_soft_minimum_without_open_orbitals_does_not_end_the_search(seed, first):
    """In stretched LiO and BeO⁺, the pairs and the mean field both lead to the higher minimum."""
    runs = stress_cumulant.both_runs(seed)
    assert stress_cumulant.agree(*runs) and runs[0].e_tot < first - 3e-3


@pytest.mark.slow
def test_a_pair_whose_weak_orbital_is_the_fuller_one_can_be_true():
    """It holds 1.28 and 0.76 electrons, and stands for FCI's open-shell singlet."""
    calc = cumulant(molecule("Be 0 0 0; O -1.11 -0.05 -2.12", "sto-3g").RHF())
    assert calc.e_tot == pytest.approx(-88.154339, abs=1e-3)


@pytest.mark.parametrize("nelec", [pytest.param(4, marks=pytest.mark.slow), 8])
def test_holes_have_the_false_minima_of_electrons(nelec):
    """The false one is 0.2 lower."""
    model = hubbard(diva.lattice.chain(6, periodic=True), 6, nelec).run()
    calc = cumulant(model, dm0=model.make_rdm1())
    assert calc.e_tot - 6 * max(nelec - 6, 0) == pytest.approx(-4.289872, abs=1e-6)


@pytest.mark.parametrize(
    ("atom", "spin"),
    [
        ("O 0 0 0; O 0 1.089 0.667; O 0 -1.089 0.667", 0),
        ("H 0 0 -2.23; F 0 0 -0.62; F 0 0 0.87", 1),
        ("H -1.52 1.39 0; C 0 0.59 0; O 0.19 -0.61 0", 1),
    ],
    ids=["ozone", "H + F2", "H + CO"],
)
def test_a_diradical_or_a_transition_state_gets_a_short_search(atom, spin):
    mf = molecule(atom, spin=spin).HF().run()
    one, default = (diva.DIVA(mf, "cumulant").set_frozen().run(searches=n) for n in (1, None))
    assert default.converged and default.e_tot == pytest.approx(one.e_tot, abs=1e-7)
    assert default.jk_builds < 2.5 * one.jk_builds


def test_the_curvature_tells_a_saddle_point_and_the_way_down():
    restricted = cumulant(rhf("Li 0 0 0; Li 0 0 2.7", "sto-3g"))
    assert lowest_curvature(*problem_and_point(restricted)).value > 0.01
    mf = molecule("Be 0 0 0; H 0 0 1.35", spin=1, symmetry="C2v").UHF()
    saddle = cumulant(mf.set(irrep_nelec={"A1": (2, 2), "B1": (1, 0)}))
    problem, point = problem_and_point(saddle)
    found = lowest_curvature(problem, point)
    assert found.is_negative and evaluate(problem, found.beside).energy < point.energy


def problem_and_point(calc):
    problem, state = solution_of(calc).problem_and_state()
    return problem, evaluate(problem, state)


def test_a_shared_electron_is_no_false_minimum():
    mf = molecule("Li 0 0 0; Li 0 0 6", "sto-3g", charge=1, spin=1).UHF()
    calc = cumulant(mf, searches=1)
    assert calc.e_tot == pytest.approx(exact(calc), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_random_stretched_molecules(seed):
    runs = stress_cumulant.both_runs(seed)
    allowed = ["ok", "unconverged"] if runs[0].mol.charge else ["ok"]
    assert stress_cumulant.verdict(runs, exact(runs[0])) in allowed


@pytest.mark.parametrize(
    ("atom", "basis", "energy"),
    [
        ("H 0 0 0; H 0 0 2.6", "cc-pvdz", -1.003652),
        pytest.param("Be 0 0 0; O -1.11 -0.05 -2.12", "sto-3g", -88.153672, marks=pytest.mark.slow),
    ],
)
def test_an_inverted_pair_wins_only_if_it_gains_more_than_a_twin_would(atom, basis, energy):
    """Each of these is the minimum that is nearest to FCI."""
    calc = solve(molecule(atom, basis).RHF(), functional="cumulant")
    assert calc.e_tot == pytest.approx(energy, abs=2e-6)
