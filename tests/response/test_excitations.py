"""``calc.Excitations()`` as a user meets it: results, warnings and refusals."""

import io
import pickle
from functools import cache

import crystals
import numpy as np
import pytest
from matplotlib import pyplot
from pyscf import diva
from support import WATER, hubbard, molecule, own_model, rhf, solve


@cache
def water():
    calc = solve(molecule(WATER, symmetry=True).RHF(), functional="cumulant", frozen=[0, 12])
    return calc, calc.Excitations().run()


def logged(calc, kind=None, **options):
    lines = calc.Excitations(kind).run(verbose=3, stdout=io.StringIO(), **options).analyze()
    return lines, lines.stdout.getvalue()


def irreps(log):
    return [line.split()[1] for line in log[log.index("state  irrep") :].splitlines()[1:]]


def test_the_table_has_the_irreps():
    assert irreps(logged(water()[0])[1]) == ["B1", "A2", "A1"]


def test_degenerate_states_of_a_linear_molecule_get_one_irrep_each():
    calc = solve(
        molecule("B 0 0 0; H 0.7 0.7 0.7", symmetry=True).RHF(), functional="cumulant", frozen=1
    )
    log = logged(calc, nstates=5)[1]
    assert sorted(irreps(log)) == ["A1", "E1x", "E1y", "E2x", "E2y"]
    assert "0.6 eV. That concerns states 3, 4, 5." in log


def test_a_state_of_an_open_shell_has_its_own_irrep():
    mol = molecule("N 0 0 0; H 0 0.8 0.63; H 0 -0.8 0.63", "sto-3g", spin=1, symmetry=True)
    assert irreps(logged(solve(mol.UHF(), functional="cumulant"), nstates=1)[1]) == ["A1"]


def test_transition_orbitals_give_most_of_the_transition_dipole():
    calc, lines = water()
    weights, orbitals = lines.get_nto(1)
    assert weights.sum() == pytest.approx(1) and weights[0] > 0.99
    assert orbitals.T @ calc._scf.get_ovlp() @ orbitals == pytest.approx(np.eye(13), abs=1e-8)
    dipole = 2**0.5 * orbitals[:, 0] @ calc.mol.intor("int1e_r") @ orbitals[:, 5]
    assert abs(dipole) == pytest.approx(abs(lines.transition_dipole()[0]), abs=0.04)
    with pytest.raises(ValueError, match="counts from 1"):
        lines.get_nto(0)


def test_a_flip_has_its_holes_in_one_spin_and_its_particles_in_the_other():
    calc = solve(molecule("H 0 0 0; H 0 0 2", spin=2).UHF(), functional="cumulant")
    weights, (up, down) = calc.Excitations("flip").run(nstates=2).get_nto(2)
    assert weights[0] == pytest.approx([0.5, 0.5], abs=1e-3)
    assert up[:, :2] @ up[:, :2].T == pytest.approx(down[:, :2] @ down[:, :2].T, abs=1e-2)


def test_the_picture():
    lines = water()[1]
    x, y = diva.plot.spectrum(lines).lines[0].get_data()
    assert x[1::3] == pytest.approx(27.211386 * lines.e)
    assert y[1::3] == pytest.approx(lines.oscillator_strength())
    pyplot.close("all")


def test_they_pickle_and_go_on():
    lines = water()[1]
    copy = pickle.loads(pickle.dumps(lines))
    assert copy.oscillator_strength() == pytest.approx(lines.oscillator_strength())
    assert copy.kernel(1) == pytest.approx(lines.e[:1], abs=1e-6)


def test_results_pickle_where_the_mean_field_cannot():
    calc = solve(own_model(diva.lattice.chain(2), np.diag([2.0, 0, 2]), 2), functional="cumulant")
    lines = calc.Excitations().run(nstates=1)
    copy = pickle.loads(pickle.dumps(lines))
    assert copy.e == lines.e
    with pytest.raises(RuntimeError, match="Only the results"):
        copy.kernel()


def test_a_calculation_from_a_chkfile_stays_as_it_is(tmp_path):
    path = str(tmp_path / "water.chk")
    first = solve(rhf(WATER, "sto-3g"), functional="cumulant", frozen=1, chkfile=path)
    calc = diva.DIVA(molecule(WATER, "sto-3g").RHF()).update_from_chk(path)
    assert calc.Excitations().kernel() == pytest.approx(first.Excitations().kernel(), abs=1e-6)
    assert (calc.e_tot, calc.gap) == (first.e_tot, first.gap)


def test_a_rough_minimum_is_converged_further():
    mf = rhf(WATER, "sto-3g")
    rough = solve(mf, functional="cumulant", conv_tol=1, conv_tol_dm=1, conv_tol_gap=0.1)
    lines, log = logged(rough)
    assert lines.e == pytest.approx(
        solve(mf, functional="cumulant").Excitations().kernel(), abs=2e-6
    )
    assert "smaller conv_tol_gap" in log


def test_an_unstable_minimum_says_so():
    mf = rhf("Be 0 0 0; O 0 0 2.0", "sto-3g")
    lines, log = logged(solve(mf, functional="cumulant", frozen=1), "triplet", nstates=1)
    assert lines.e[0] < 0 and not lines.converged[0]
    assert "is imaginary" in log and 'Excitations("flip")' in log


def test_a_root_that_has_not_converged_says_so():
    lines, log = logged(water()[0], max_cycle=2)
    assert not lines.converged.any()
    assert "Raise max_cycle" in log and "not converged" in log
    assert diva.plot.spectrum(lines).collections
    pyplot.close("all")


@pytest.mark.parametrize(
    ("atom", "kind", "words"),
    [
        ("C 0 0 0; C 0 0 1.25", "singlet", "as in C2"),
        ("N 0 0 0; N 0 0 2.2", "singlet", "several broken bonds"),
        ("H 0 0 0; H 0 0 2.5", "triplet", "stays near 1 eV"),
        (WATER, "triplet", None),
    ],
)
def test_the_known_limits_warn(atom, kind, words):
    calc = diva.DIVA(rhf(atom, "sto-3g"), "cumulant").set_frozen().run(searches=1, chkfile=None)
    log = logged(calc, kind, nstates=1)[1]
    assert words in log if words else "WARN" not in log


def test_a_lattice_and_a_crystal_have_no_dipole():
    for mf in (hubbard(diva.lattice.chain(4), 2.0, 4), crystals.plane_waves(basis="gth-dzv").RHF()):
        lines, log = logged(solve(mf, functional="cumulant"), nstates=1)
        assert lines.converged.all() and "eV" not in log.split("state")[-1]
        with pytest.raises(NotImplementedError, match="no transition dipole"):
            lines.oscillator_strength()
        assert diva.plot.spectrum(lines).lines[0].get_xdata()[0] == lines.e[0]
    pyplot.close("all")


@pytest.mark.parametrize(
    "options", [{"nstates": 0}, {"nstates": 1.5}, {"conv_tol": -1}, {"max_cycle": 0}, {"kind": "s"}]
)
def test_bad_options_lose_nothing(options):
    lines = water()[1].copy()
    with pytest.raises(ValueError, match=next(iter(options))):
        lines.run(**options)
    assert len(lines.e) == 3


def test_refusals():
    with pytest.raises(NotImplementedError, match='Use "cumulant"'):
        solve(rhf()).Excitations()
    with pytest.raises(NotImplementedError, match='Use "cumulant"'):
        solve(rhf()).polarizability(0.1)
    with pytest.raises(NotImplementedError, match="solvent"):
        diva.DIVA(molecule().RHF().PCM(), "cumulant").Excitations()
    with pytest.raises(ValueError, match="restricted closed shell"):
        diva.DIVA(molecule(spin=2).UHF(), "cumulant").Excitations("triplet").run()
    with pytest.raises(ValueError, match="no such state"):
        diva.DIVA(rhf("He", "sto-3g"), "cumulant").Excitations().run()
    with pytest.raises(RuntimeError, match="not converged"):
        diva.DIVA(rhf(), "cumulant").run(max_cycle=1).Excitations().run()
    with pytest.raises(RuntimeError, match="no states yet"):
        water()[0].Excitations().analyze()
    with pytest.raises(ValueError, match="frequency"):
        water()[0].polarizability([0.1, 0.2])
    large = solve(rhf(WATER, "cc-pvdz"), functional="cumulant")
    with pytest.raises(MemoryError, match="fewer states"):
        large.Excitations().run(nstates=200, max_memory=50)
