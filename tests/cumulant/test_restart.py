"""Nothing is lost: chkfiles, interrupts and pickles."""

import pickle
from itertools import count

import numpy as np
import pytest
from differences import mean_field
from pyscf import diva
from support import molecule, solve

from pyscf_diva.cumulant.energy import evaluate
from pyscf_diva.cumulant.links import KeepingTheTrace
from pyscf_diva.functionals.cumulant import Cumulant
from pyscf_diva.method import solution_of
from pyscf_diva.results import chkfile
from pyscf_diva.run import listener

CASES = [("RHF", "cumulant", None), ("ROHF", "odc12", 1), ("UHF", "cumulant", [0, 12])]


def interrupt_at(number):
    calls = count(1)

    def callback(record):
        if next(calls) == number:
            raise KeyboardInterrupt

    return callback


@pytest.mark.parametrize(("kind", "functional", "frozen"), CASES)
def test_an_interrupted_run_goes_on_where_it_was(kind, functional, frozen, tmp_path):
    path = str(tmp_path / "run.chk")
    mol, make = mean_field(kind)
    whole = solve(make(mol), functional=functional, frozen=frozen)
    cut = diva.DIVA(whole._scf, functional, frozen=frozen)
    with pytest.raises(KeyboardInterrupt):
        cut.run(chkfile=path, callback=interrupt_at(5))

    loaded = diva.DIVA(make(mol), functional).update_from_chk(path)
    assert (loaded.stop_reason, loaded.converged) == ("interrupted", False)
    assert loaded.e_tot == pytest.approx(whole.history[4].e_tot, abs=1e-9)
    assert loaded.kernel(loaded.make_rdm1()) == pytest.approx(whole.e_tot, abs=1e-8)
    assert loaded.converged
    assert loaded.history[0].e_tot < whole.history[4].e_tot


def test_an_interrupt_among_the_further_searches_keeps_the_first_minimum(tmp_path):
    path = str(tmp_path / "run.chk")
    mf = molecule("H 0 0 0; H 0 0 2.5").RHF()
    first = solve(mf, functional="cumulant", searches=1)
    with pytest.raises(KeyboardInterrupt):
        solve(mf, functional="cumulant", chkfile=path, step_callback=interrupt_at(first.cycles + 2))
    loaded = diva.DIVA(mf, "cumulant").update_from_chk(path)
    assert not loaded.converged
    assert loaded.e_tot == pytest.approx(first.e_tot, abs=1e-10)


@pytest.mark.parametrize(
    ("kind", "functional", "frozen"), [CASES[0], pytest.param(*CASES[1], marks=pytest.mark.slow)]
)
def test_loaded_and_pickled_calculations_are_whole(kind, functional, frozen, tmp_path):
    path = str(tmp_path / "run.chk")
    mol, make = mean_field(kind)
    calc = solve(make(mol), functional=functional, frozen=frozen, chkfile=path)
    forces = calc.Gradients().kernel()
    loaded = diva.DIVA(make(mol), functional).update_from_chk(path)
    for other in (loaded, pickle.loads(pickle.dumps(calc))):
        assert other.triples() == pytest.approx(calc.triples(), abs=1e-10)
        assert other.Gradients().kernel() == pytest.approx(forces, abs=1e-7)
        assert other.ekt().energies[:4] == pytest.approx(calc.ekt().energies[:4], abs=1e-9)
        assert other.kernel(other.make_rdm1()) == pytest.approx(calc.e_tot, abs=1e-9)
        assert other.cycles <= 2


def test_quick_cycles_are_not_each_written(tmp_path, monkeypatch):
    written = []
    monkeypatch.setattr(listener.time, "monotonic", lambda: 0.0)
    monkeypatch.setattr(chkfile.Writer, "write", lambda self, results: written.append(results))
    calc = solve(molecule().RHF(), functional="cumulant", chkfile=str(tmp_path / "run.chk"))
    assert calc.cycles > 2
    assert [results.converged for results in written] == [False, True]


def test_rounding_errors_do_not_grow_from_one_start_to_the_next():
    """As along a trajectory."""
    mf = molecule().RHF()
    calc = solve(mf, functional="cumulant")
    for _ in range(20):
        calc.kernel(start=calc)
    assert calc.mo_coeff.T @ mf.get_ovlp() @ calc.mo_coeff == pytest.approx(np.eye(4), abs=1e-12)


class Undamped(KeepingTheTrace):
    def damping(self, x):
        return np.ones(len(x)), np.zeros((len(x), len(x)))


class WithAnotherLink(Cumulant):
    link = Undamped()


def test_a_functional_with_another_link_never_loads_as_ours(tmp_path):
    path = str(tmp_path / "run.chk")
    mf = molecule().RHF()
    calc = solve(mf, functional=WithAnotherLink(), chkfile=path)
    again = diva.DIVA(mf, WithAnotherLink()).update_from_chk(path)
    assert again.make_rdm2() == pytest.approx(calc.make_rdm2(), abs=1e-12)
    loaded = diva.DIVA(mf, "cumulant").update_from_chk(path)
    assert loaded.e_tot == calc.e_tot and "cumulant" not in repr(loaded)
    with pytest.raises(NotImplementedError, match="your own functional"):
        loaded.make_rdm2()


@pytest.mark.parametrize(("kind", "functional", "frozen"), CASES)
def test_a_solution_gives_its_problem_and_its_state(kind, functional, frozen):
    mol, make = mean_field(kind)
    calc = solve(make(mol), functional=functional, frozen=frozen)
    point = evaluate(*solution_of(calc).problem_and_state())
    assert point.energy == pytest.approx(calc.e_tot, abs=1e-9) and point.gap < 1e-4
