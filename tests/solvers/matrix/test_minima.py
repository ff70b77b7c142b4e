"""Saddle points, several searches, and what the listeners hear of them."""

import io

import numpy as np
import pytest
from pyscf import ao2mo, diva
from support import (
    assert_pks_holds,
    entry,
    hubbard,
    lattice_of,
    molecule,
    onsite_eri,
    own_model,
    plain_energy,
    rhf,
    solve,
)

chain = diva.lattice.chain
SADDLE, MINIMUM = 11.59953, 9.71980


def extended_ring():
    eri = onsite_eri(4.0, 6, 1)
    for i, j in np.argwhere(chain(6, periodic=True)):
        eri[i, i, j, j] = 3
    return own_model(chain(6, periodic=True), ao2mo.restore(8, eri, 6), 6)


@pytest.mark.slow
def test_stretched_oxygen_leaves_its_saddle():
    mf = molecule("O 0 0 0; O 0 0 1.98", "sto-3g", spin=2).UHF()
    assert solve(mf, functional=diva.Power(0.7)).e_tot == pytest.approx(-147.594395, abs=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"algorithm": "mono"}, {"algorithm": "multi"}, {"init_potential": "scf"}]
)
def test_a_run_goes_on_from_a_saddle(options):
    cycles = []
    calc = solve(extended_ring(), callback=cycles.append, **options)
    assert calc.e_tot == pytest.approx(MINIMUM, abs=1e-5)
    assert calc.minima[0] == calc.e_tot == calc.history[-1].e_tot
    assert calc.minima[-1] == pytest.approx(SADDLE, abs=1e-4)
    assert [cycle.cycle for cycle in cycles] == list(range(1, calc.cycles + 1))
    assert_pks_holds(calc)
    if calc.algorithm == "multi":
        mixture = np.tensordot(calc.weights, calc.trial_matrices, axes=1)
        assert mixture == pytest.approx(calc.make_rdm1(), abs=1e-10)


def test_one_search_stays_on_the_saddle_and_a_restart_leaves_it():
    calc = solve(extended_ring(), searches=1)
    assert calc.minima == pytest.approx([SADDLE], abs=1e-5)
    assert calc.set(searches=None).kernel(calc.make_rdm1()) == pytest.approx(MINIMUM, abs=1e-5)


@pytest.mark.parametrize("cycles", [1, 3, 50])
@pytest.mark.slow
def test_it_does_not_count_where_the_scf_stopped(cycles):
    mf = hubbard(chain(5) + np.diag([0, 2, 0, 1, 0]), 20, 4).run(max_cycle=cycles)
    assert solve(mf, functional="tp").e_tot == pytest.approx(-1.3014193, abs=1e-6)


def test_more_searches_find_a_lower_minimum_and_always_the_same():
    mf = lattice_of(entry("trap"))
    calc, again = (solve(mf, functional="tp", searches=6) for _ in range(2))
    assert calc.e_tot == pytest.approx(-2.612523, abs=1e-6)
    assert plain_energy(calc.make_rdm1() / 2, mf.get_hcore(), 4) == pytest.approx(calc.e_tot)
    assert len(calc.minima) == 6
    assert calc.minima == pytest.approx(again.minima, abs=1e-9)


@pytest.mark.parametrize(
    ("make", "functional"),
    [
        (lambda: molecule("H 0 0 0; H 0 0 3").UHF().set(init_guess_breaksym=False), "hf"),
        (lambda: hubbard(chain(6, periodic=True), 8, (3, 3)), diva.Power(0.9)),
        (lambda: hubbard(chain(6, periodic=True), -4, 6), "muller"),
    ],
)
def test_symmetry_is_broken_only_on_request(make, functional):
    kept, broken = (solve(make(), functional=functional, searches=k) for k in (None, 3))
    assert len(kept.minima) == 1
    assert broken.e_tot < kept.e_tot - 0.1


def test_a_jam_on_equivalent_sites_is_left():
    assert solve(hubbard(chain(3, periodic=True), 20, 4), functional="tp").e_tot < 19.1


def test_nothing_is_converged_before_the_check_has_ended(tmp_path):
    def interrupt(step):
        if calc.history:
            raise KeyboardInterrupt

    path = tmp_path / "run.chk"
    calc = diva.DIVA(extended_ring()).set(chkfile=path, step_callback=interrupt)
    with pytest.raises(KeyboardInterrupt):
        calc.kernel()
    for each in (calc, diva.DIVA(calc._scf).update_from_chk(path)):
        assert (each.converged, each.stop_reason) == (False, "interrupted")
        assert each.e_tot == pytest.approx(SADDLE, abs=1e-5)
    calc.run(step_callback=None)
    assert diva.DIVA(calc._scf).update_from_chk(path).converged


def test_each_search_is_logged():
    calc = solve(extended_ring(), searches=3, verbose=4, stdout=io.StringIO())
    assert calc.stdout.getvalue().count(" ended at E=") == 3


@pytest.mark.parametrize("options", [{}, {"functional": diva.Power(0.6), "algorithm": "scaling"}])
def test_searches_without_effect_warn(options):
    with pytest.warns(UserWarning, match="searches has no effect"):
        calc = solve(rhf(), searches=3, **options)
    assert len(calc.minima) == 1
    assert calc.jk_builds == solve(rhf(), **options).jk_builds
