"""DIVA as a PySCF method: options, log, failure, and errors that name their cure."""

import io
import pickle

import numpy as np
import pytest
from pyscf import diva, scf
from support import WATER, entry, hubbard, molecule, rhf, solve

from pyscf_diva import progress


def logged(calc, verbose, **options):
    calc.run(verbose=verbose, stdout=io.StringIO(), **options)
    return calc.stdout.getvalue()


def test_run_set_apply_and_the_method_of_mf():
    calc = molecule().RHF().DIVA(algorithm="mono")
    assert (calc.e_tot, calc.v_hxc, calc.converged) == (None, None, False)
    assert calc.set(conv_tol=1e-9).run() is calc
    assert calc.apply(lambda it: it.e_tot) == pytest.approx(entry("H2 1.0")["e_tot"], abs=1e-7)
    assert calc._scf.converged


def test_defaults_are_read_when_the_kernel_runs(monkeypatch):
    calc = diva.DIVA(rhf())
    monkeypatch.setattr(diva.DIVA, "max_cycle", 1)
    assert calc.run().stop_reason == "max_cycle"


def test_orbitals_and_density_matrices():
    mf = rhf(WATER)
    calc, overlap = solve(mf), mf.get_ovlp()
    assert calc.mo_coeff.T @ overlap @ calc.mo_coeff == pytest.approx(np.eye(13), abs=1e-10)
    assert (np.diff(calc.mo_occ) <= 0).all()
    assert calc.make_rdm1(ao_repr=False) == pytest.approx(np.diag(calc.mo_occ))
    assert np.vdot(calc.make_rdm1(), overlap) == pytest.approx(10)
    assert calc.oao_coeff @ calc.oao_coeff @ overlap == pytest.approx(np.eye(13), abs=1e-10)
    assert calc.natural_orbitals is calc.mo_coeff
    assert calc.v_xc is None
    with pytest.raises(AttributeError):
        calc.natural_occupations = 0


def test_log_levels(capsys):
    assert logged(diva.DIVA(rhf()), 0) == ""
    assert logged(diva.DIVA(rhf()), 3).startswith("converged DIVA energy = -1.1337462")
    calc = diva.DIVA(rhf(), algorithm="mono")
    text = logged(calc, 4)
    assert text.count("cycle= ") == calc.cycles
    assert "conv_tol_gap = 0.0001" in text
    assert capsys.readouterr().out == ""


def test_a_long_run_shows_its_progress(monkeypatch):
    monkeypatch.setattr(progress, "_STEP_SECONDS", -1)
    assert "free step 2" in logged(diva.DIVA(rhf()), 3)


@pytest.mark.parametrize(
    ("work", "news"),
    [
        (lambda calc: calc.run(), "pKS occupations"),
        (lambda calc: calc.run(algorithm="mono").v_hxc, "pKS occupations"),
        (lambda calc: calc.run(algorithm="scaling"), "trial E="),
        (lambda calc: calc.at_occupations([0.5] * 4), "trial E="),
        (lambda calc: calc.interpolate([rhf().make_rdm1()]), "trial E="),
    ],
)
def test_long_work_within_a_step_shows_its_progress(work, news, monkeypatch):
    monkeypatch.setattr(progress, "_SILENT_SECONDS", -1)
    calc = diva.DIVA(rhf()).set(verbose=3, stdout=io.StringIO())
    work(calc)
    assert news in calc.stdout.getvalue()


def test_a_start_shows_no_energy_since_it_lacks_the_constant(monkeypatch):
    monkeypatch.setattr(progress, "_SILENT_SECONDS", -1)
    log = logged(diva.DIVA(rhf(), "gnof"), 3)
    assert "finding a start" in log and "trial E=" not in log


def test_the_callback_gets_each_cycle():
    seen = []
    calc = solve(rhf(), init_potential="scf", callback=seen.append)
    assert [cycle["cycle"] for cycle in seen] == list(range(1, calc.cycles + 1))
    assert seen[-1].e_tot == calc.history[-1].e_tot == calc.e_tot


@pytest.mark.parametrize(
    "options", [{}, {"init_potential": "scf"}, {"algorithm": "mono"}, {"algorithm": "scaling"}]
)
def test_the_step_callback_gets_each_step(options):
    seen = []
    calc = solve(rhf(), step_callback=seen.append, **options)
    assert seen == [step for cycle in calc.history for step in cycle.inner or [cycle]]


@pytest.mark.parametrize("options", [{}, {"algorithm": "mono"}, {"init_potential": "scf"}], ids=str)
def test_a_cycle_limit_keeps_the_best_state(options):
    calc = diva.DIVA(molecule("H 0 0 0; H 0 0 4").RKS(xc="svwn"))
    assert "not converged (max_cycle)" in logged(calc, 2, max_cycle=2, **options)
    assert (calc.converged, calc.stop_reason) == (False, "max_cycle")
    assert calc.e_tot == min(cycle.e_tot for cycle in calc.history)
    assert calc.interpolate([calc.make_rdm1()]).e_tot == pytest.approx(calc.e_tot, abs=1e-8)


def test_small_changes_alone_are_not_convergence():
    loose = {"conv_tol": 1.0, "conv_tol_dm": 1.0}
    assert solve(rhf(WATER), **loose).gap < 1e-4
    assert not diva.DIVA(rhf(WATER)).run(trial="ray", **loose).converged


def test_tight_tolerances_are_met():
    assert (
        solve(rhf(WATER, "cc-pvdz"), conv_tol=1e-12, conv_tol_dm=1e-8, conv_tol_gap=1e-8).gap < 1e-8
    )


@pytest.mark.parametrize("name", ["Müller", "MBB", "MUELLER", "m_u_l_l_e_r"])
def test_names_ignore_case_accents_and_separators(name):
    assert solve(rhf(), functional=name).e_tot == pytest.approx(entry("H2 1.0")["e_tot"], abs=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"functional": "muler"}, '"muller", "tows-pastor", "hf"'),
        ({"algorithm": "sofft"}, '"soft", "multi", "mono", "scaling"'),
        ({"trial": "rays"}, '"model", "ray"'),
        ({"init_potential": "lda"}, '"direct", "scf", or an array'),
        ({"init_potential": [0, 1]}, r"shape \(4,\)"),
        ({"init_potential": [0, 1, 2, np.nan]}, "NaN"),
        ({"conv_tol": -1}, "positive"),
        ({"conv_tol_gap": np.nan}, "positive"),
        ({"max_cycle": 0}, "positive integer"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        diva.DIVA(rhf()).run(**options)


def test_no_option_is_ignored_in_silence(capsys):
    with pytest.warns(UserWarning, match="init_potential has no effect"):
        solve(rhf(), algorithm="mono", init_potential="scf")
    with pytest.warns(UserWarning, match="trial has no effect"):
        solve(rhf(), algorithm="scaling", trial="ray")
    with pytest.warns(UserWarning, match="finds the minimum"):
        diva.DIVA(rhf(), algorithm="scaling").at_occupations([0.5] * 4)
    solve(rhf(), conv_tolerance=1e-3)
    assert "conv_tolerance" in capsys.readouterr().err


def test_mol_follows_the_mean_field():
    mf, other = molecule().RHF(), molecule("H 0 0 0; H 0 0 2")
    calc, expected = solve(mf), solve(other.RHF())
    gradient = calc.nuc_grad_method()
    assert solve(mf).run(mol=other).e_tot == pytest.approx(expected.e_tot, abs=1e-8)
    assert mf.mol is not other
    mf.reset(other).run()
    assert calc.mol is not other
    assert calc.kernel() == pytest.approx(expected.e_tot, abs=1e-8)
    force = calc.nuc_grad_method().kernel()
    assert force == pytest.approx(expected.nuc_grad_method().kernel(), abs=1e-6)
    with pytest.raises(ValueError, match="different molecules"):
        gradient.kernel()


def test_irrep_nelec_is_not_dropped_in_silence():
    mf = molecule(symmetry=True).RHF()
    assert "WARN" not in logged(diva.DIVA(mf), 2)
    assert "irrep_nelec" in logged(diva.DIVA(mf.run(irrep_nelec={"A1u": 2})), 2)


def test_scaling_says_what_its_number_is_worth():
    ladder = hubbard(diva.lattice.square(5, 2), 4, 10)
    text = logged(diva.DIVA(ladder.run(max_cycle=3), "tp", "scaling"), 3)
    assert "SCF is not converged" in text
    assert "not the minimum" in text
    cured = diva.DIVA(scf.addons.smearing(ladder, 0.01).run(mo_coeff=None, max_cycle=50), "tp")
    assert "WARN" not in logged(cured, 3, algorithm="scaling")
    assert cured.site_occ == pytest.approx(1, abs=1e-5)


def test_a_missing_pks_system_is_named(monkeypatch):
    monkeypatch.setattr(diva.solvers.pks, "_MAX_STEPS", 0)
    calc = diva.DIVA(rhf())
    assert "No pKS system" in logged(calc, 2)
    assert not calc.converged


def test_a_jam_names_its_likely_cause():
    class Wrong(diva.Functional):
        def interaction(self, gamma, hamiltonian):
            energy, gradient = diva.Power(0.5).interaction(gamma, hamiltonian)
            return energy, 2 * gradient

    assert "check_gradient" in logged(diva.DIVA(rhf(), Wrong()), 2)
    assert 'Use trial="model"' in logged(diva.DIVA(rhf(WATER), algorithm="mono"), 2, trial="ray")


@pytest.mark.parametrize(
    ("functional", "U", "nelec"),
    [("muller", -4, 4), ("hf", 8, (4, 4)), (diva.Power(0.6), 8, (4, 4))],
)
def test_a_lower_state_of_less_symmetry_is_announced_and_can_be_had(functional, U, nelec):
    h, neel = diva.lattice.chain(8, True), np.array([np.diag([1.0, 0] * 4), np.diag([0, 1.0] * 4)])
    mf = hubbard(h, U, nelec).run(neel if U > 0 else np.diag([2.0, 0, 0, 0] * 2), conv_tol=1e-13)
    calc = diva.DIVA(mf, functional)
    assert "above the mean field" in logged(calc, 2)
    assert np.ptp(calc.site_occ) < 1e-9
    free = solve(
        hubbard(h + np.diag(1e-9 * np.arange(8)), U, nelec), mf.make_rdm1(), functional=functional
    )
    assert calc.kernel(mf.make_rdm1()) == pytest.approx(free.e_tot, abs=1e-6)
    assert calc.converged
    assert calc.e_tot < mf.e_tot + 1e-8
    scaled = [each.run(mf.make_rdm1(), algorithm="scaling").e_tot for each in (calc, free)]
    assert scaled[0] == pytest.approx(scaled[1], abs=1e-6)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda dm: dm[:3, :3], "shape"),
        (lambda dm: np.array([dm, dm, dm]) / 3, "shape"),
        (lambda dm: np.array([dm, dm]), "trace"),
        (lambda dm: dm / 2, "trace"),
        (lambda dm: dm * np.nan, "NaN"),
        (lambda dm: dm + np.eye(4, k=1), "symmetric"),
    ],
)
def test_a_bad_dm0_costs_no_result(spoil, message):
    calc = solve(rhf())
    with pytest.raises(ValueError, match=message):
        calc.kernel(spoil(rhf().make_rdm1()))
    assert calc.converged


def test_results_before_the_run():
    with pytest.raises(RuntimeError, match="kernel"):
        diva.DIVA(rhf()).make_rdm1()


def test_results_pickle():
    calc = solve(rhf(), algorithm="mono")
    copy = pickle.loads(pickle.dumps(calc))
    assert copy.v_hxc == pytest.approx(calc.v_hxc)
    assert copy.kernel() == pytest.approx(calc.e_tot)
    fitted = solve(molecule().RHF().density_fit())
    history, pks = pickle.loads(pickle.dumps((fitted.history, fitted.pks)))
    assert history[-1].e_tot == fitted.e_tot
    assert pks.mo_occ == pytest.approx(fitted.pks.mo_occ)
