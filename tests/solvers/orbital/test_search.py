"""The search for the lowest minimum, against the lowest that is known."""

import io
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from pyscf import diva, lib
from support import PAIR_NAMES, PAIRS, WATER, molecule, rhf, solve

QUICK = {("H2O", "gnof"), ("N quartet", "gnof"), ("H2O, bonds x 2", "gnof")}
QUICK |= {("LiH", "pnof7")}
HARD = QUICK | {("C2", "gnof"), ("O2 triplet at 2.5", "gnof")}
CASES = [(row, name) for row in PAIRS for name in PAIR_NAMES if name in row]
AT_EQUILIBRIUM = ("H2", "H2O", "LiH", "N2", "CO", "O2 triplet", "OH", "N quartet")


def params(cases):
    return [
        pytest.param(
            *(row, name),
            id=f"{row['name']}-{name}",
            marks=[pytest.mark.slow] * ((row["name"], name) not in QUICK),
        )
        for row, name in cases
    ]


def run(row, name, **options):
    functional = diva.PairFunctional(name, row["weak_per_pair"])
    return solve(molecule(**row["mol"]).RHF(), functional=functional, **options)


@pytest.mark.parametrize(("row", "name"), params(c for c in CASES if (c[0]["name"], c[1]) in HARD))
@pytest.mark.slow
def test_the_default_run_finds_the_hard_minima(row, name):
    assert run(row, name).e_tot == pytest.approx(row[name], abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("searches", "worst"), [(None, 2e-3), (40, 2e-4)])
def test_all_reference_values(searches, worst):
    errors = [abs(run(row, name, searches=searches).e_tot - row[name]) for row, name in CASES]
    print(f"searches={searches}: mean {np.mean(errors):.1e}, worst {max(errors):.1e}")
    assert max(errors) < worst
    assert np.mean(errors) < 2e-4


@pytest.mark.parametrize(
    ("row", "name"), params(c for c in CASES if c[0]["name"] in AT_EQUILIBRIUM)
)
def test_one_minimisation_takes_few_evaluations(row, name):
    assert run(row, name, searches=1).jk_builds <= 150


def test_the_search_is_seeded_and_reported():
    cycles, steps = [], []
    options = {"functional": "gnof", "searches": 5}
    heard = {"callback": cycles.append, "step_callback": steps.append}
    calc = solve(rhf(WATER), verbose=4, stdout=io.StringIO(), **options, **heard)
    assert np.array_equal(calc.minima, solve(rhf(WATER), **options).minima)
    assert calc.minima[0] == calc.e_tot == cycles[-1].e_tot
    assert len(calc.minima) == len(cycles) == calc.stdout.getvalue().count("ended at") == 5
    assert steps == [step for cycle in calc.history for step in cycle.inner]
    assert (calc.e_lower_bound, calc.gap < 1e-4) == (None, True)


def test_a_limit_on_the_steps_is_not_convergence():
    calc = diva.DIVA(rhf(WATER), "gnof").run(max_cycle=1, searches=1)
    assert (calc.converged, calc.stop_reason) == (False, "max_cycle")


def test_tight_tolerances_are_met():
    tight = {"conv_tol": 1e-12, "conv_tol_dm": 1e-8, "conv_tol_gap": 1e-7}
    assert solve(rhf(WATER), functional="gnof", searches=1, **tight).gap < 1e-7


def assert_the_same_on(executor):
    options = {"functional": "gnof", "searches": 6}
    here, there = (solve(rhf(WATER), executor=each, **options) for each in (None, executor))
    assert there.minima == pytest.approx(here.minima, abs=1e-10)
    assert there.jk_builds == here.jk_builds


def test_threads_and_processes_give_the_same():
    with ThreadPoolExecutor(3) as pool:
        assert_the_same_on(pool)
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        assert_the_same_on(pool)


@pytest.mark.slow
def test_dask_gives_the_same():
    from dask.distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster,
        Client(cluster) as client,
    ):
        assert_the_same_on(client.get_executor())


def test_the_number_of_threads_does_not_matter():
    mf, energies = rhf(WATER, "aug-cc-pvdz"), []
    for threads in (1, 2):
        with lib.with_omp_threads(threads):
            energies.append(diva.DIVA(mf, "gnof").run(searches=1, max_cycle=1).e_tot)
    assert energies[0] == pytest.approx(energies[1], abs=1e-5)
