"""What must hold for any input."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyscf import ao2mo, diva
from support import (
    WATER,
    assert_pks_holds,
    entry,
    hubbard,
    molecule,
    own_model,
    random_gamma,
    rhf,
    solve,
)

seeds = st.integers(0, 2**31)
MINIMUM = entry("H2O minimal")["e_tot"]


def random_start(seed):
    orbitals = rhf(WATER, "sto-3g").mo_coeff
    return 2 * orbitals @ random_gamma(seed, 7, 5) @ orbitals.T


@given(seeds, st.floats(0.5, 1.0), st.sampled_from([0, 2]))
def test_power_gradients(seed, alpha, spin):
    mf = molecule("Li 0 0 0; H 0 0 1.6", "sto-3g", spin=spin).HF().run(max_cycle=0)
    assert diva.check_gradient(diva.Power(alpha), mf, seed) < 1e-6


@given(seeds)
def test_a_rotation_of_the_basis_changes_nothing(seed):
    mf = rhf(WATER, "sto-3g")
    basis = mf.mo_coeff @ np.linalg.qr(np.random.default_rng(seed).normal(size=(7, 7)))[0]
    calc = solve(own_model(basis.T @ mf.get_hcore() @ basis, ao2mo.full(mf._eri, basis), 10))
    assert calc.e_tot + mf.energy_nuc() == pytest.approx(MINIMUM, abs=1e-7)
    assert calc.mo_occ == pytest.approx(entry("H2O minimal")["natural_occupations"], abs=1e-4)
    assert calc.e_lower_bound is not None


@given(seeds, st.sampled_from(["soft", "mono", "multi"]))
def test_random_starts_reach_one_minimum(seed, algorithm):
    calc = solve(rhf(WATER, "sto-3g"), random_start(seed), algorithm=algorithm)
    assert calc.e_tot == pytest.approx(MINIMUM, abs=1e-7)


@given(seeds, st.integers(1, 6), st.sampled_from(["model", "ray"]))
def test_the_lower_bound_holds_at_every_stop(seed, cycles, trial):
    calc = diva.DIVA(rhf(WATER, "sto-3g")).run(random_start(seed), max_cycle=cycles, trial=trial)
    assert calc.e_lower_bound - 1e-9 <= MINIMUM <= calc.e_tot + 1e-9


@given(seeds, st.integers(2, 8), st.sampled_from(["muller", "tows-pastor"]))
def test_random_lattices_converge(seed, sites, functional):
    generator = np.random.default_rng(seed)
    h = diva.lattice.chain(sites, periodic=seed % 2) + np.diag(generator.normal(size=sites))
    U = generator.choice([0.0, 1.0, 4.0, 8.0], sites)
    calc = solve(hubbard(h, U, 2 * generator.integers(1, sites)), functional=functional)
    assert calc.e_corr < 1e-9
    assert_pks_holds(calc)


@given(seeds, st.integers(1, 8), st.integers(0, 8))
def test_decompose(seed, size, nelec):
    nelec = min(nelec, size)
    gamma = random_gamma(seed, size, nelec)
    weights, terms = diva.decompose(gamma)
    assert len(weights) <= size
    assert weights.min() > 0
    assert weights.sum() == pytest.approx(1)
    assert terms @ terms == pytest.approx(terms, abs=1e-12)
    assert np.trace(terms, axis1=1, axis2=2) == pytest.approx(nelec)
    assert np.tensordot(weights, terms, axes=1) == pytest.approx(gamma, abs=1e-12)
