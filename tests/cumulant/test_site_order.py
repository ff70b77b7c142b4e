"""A lattice is searched in a standard form, so that the numbers of its sites do not matter."""

from io import StringIO

import numpy as np
import pytest
import stress_lattices
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import diva, fci
from support import assert_pks_holds, hubbard, onsite_eri, solve

from pyscf_diva.hamiltonian import read
from pyscf_diva.hamiltonian.standard_lattice import StandardLattice
from pyscf_diva.starts.amplitude.lattice import sublattices

chain = diva.lattice.chain
square = diva.lattice.square


def twisted_torus():
    """Antiperiodic along one side only, so a quarter turn is a symmetry of |h| but not of h."""
    ring = chain(4, True)
    twisted = ring.copy()
    twisted[0, -1] = twisted[-1, 0] = 1
    return np.kron(ring, np.eye(4)) + np.kron(np.eye(4), twisted)


def triangular_torus():
    """On 4 × 4 sites, those at the distance 2 from a site are of two kinds, and look alike."""
    shift = np.roll(np.eye(4), 1, axis=0)
    diagonals = np.kron(shift, shift)
    return square(4, 4, True) - diagonals - diagonals.T


LATTICES = {
    "triangular torus": (triangular_torus(), 4),
    "ring": (chain(10, True), 4),
    "4 × 3": (square(4, 3), 8),
    "4 × 4 torus": (square(4, 4, True), 4),
    "6 × 6 torus": (square(6, 6, True), 4),
    "twisted torus": (twisted_torus(), 4),
    "distant impurity": (chain(60) - 5 * np.diag(np.arange(60) == 27), 4),
    "one other U": (square(4, 4, True), 4 + (np.arange(16) == 5)),
    "trap": (chain(8) + np.diag(0.1 * (np.arange(8) - 3.5) ** 2), 3),
    "two pieces": (np.kron(np.diag([1, 0.7]), chain(4)), 4),
}


def standard_numbers(h, U, nelec):
    mf = hubbard(h, U, nelec).to_uhf().run(max_cycle=1)
    lattice = StandardLattice.of(read(mf, 1000)).hamiltonian
    return lattice.hcore.tobytes(), lattice.onsite.tobytes(), lattice.nelec.tolist()


@pytest.mark.parametrize("name", LATTICES)
@settings(max_examples=3)
@given(seed=st.integers(0, 1000))
def test_the_standard_form_has_the_same_bits_for_any_order_and_signs_and_for_holes(name, seed):
    h, U = LATTICES[name]
    size = len(h)
    U = np.broadcast_to(U, size)
    generator = np.random.default_rng(seed)
    order = generator.permutation(size)
    signs = generator.choice([-1, 1], size)
    other = h[np.ix_(order, order)] * np.outer(signs, signs)
    expected = standard_numbers(h, U, (3, 2))
    assert standard_numbers(other, U[order], (3, 2)) == expected
    holes = -other - np.diag(U[order] - U.max())
    assert standard_numbers(holes, U[order], (size - 2, size - 3)) == expected


@pytest.mark.parametrize("nelec", [4, 8, (3, 2), (4, 3), (5, 2)])
def test_the_results_belong_to_the_users_sites(nelec):
    """The energy is rebuilt from the density matrices, on a lattice without any symmetry."""
    generator = np.random.default_rng(0)
    h = square(3, 2) * np.outer(*[generator.choice([-1, 1], 6)] * 2)
    h += np.diag(generator.normal(size=6) / 2)
    U = generator.uniform(1, 3, 6)
    calc = solve(hubbard(h, U, nelec), functional="cumulant", searches=1)
    one_body = np.vdot(h, calc.make_rdm1().reshape(-1, 6, 6).sum(axis=0))
    assert one_body + U @ calc.double_occupation == pytest.approx(calc.e_tot, abs=1e-9)
    assert calc.history[-1].e_tot == calc.e_tot
    assert_pks_holds(calc)
    again = diva.DIVA(calc._scf, "cumulant").run(start=calc)
    assert again.e_tot == pytest.approx(calc.e_tot, abs=1e-8) and again.cycles <= 3


def test_a_field_for_each_spin_above_half_filling():
    h = chain(4)
    field = 0.3 * np.diag([1, -1, 0.5, 0])
    model = hubbard(h, 2, (3, 2)).to_uhf()
    model.get_hcore = lambda *args: np.array([h + field, h - field])
    eri = onsite_eri(2, 4, 1)
    exact = fci.direct_uhf.kernel((h + field, h - field), (eri, eri, eri), 4, (3, 2))[0]
    calc = solve(model, functional="cumulant", searches=2)
    assert calc.e_tot == pytest.approx(exact, abs=0.01)
    one_body = np.vdot(model.get_hcore(), calc.make_rdm1())
    assert one_body + 2 * calc.double_occupation.sum() == pytest.approx(calc.e_tot, abs=1e-9)


def test_a_state_that_the_user_has_prepared_is_tried():
    """One weak diagonal bond rules out the Néel start, so that only the SCF knows of that state."""
    h = square(4, 3)
    signs = sublattices(h)
    first, second = np.flatnonzero(signs > 0)[:2]
    h[first, second] = h[second, first] = -0.01
    neel = np.array([np.diag(signs > 0), np.diag(signs < 0)], dtype=float)
    model = hubbard(h, 8, 12).to_uhf().run(neel)
    alone, both = (solve(model, functional="cumulant", searches=count) for count in (1, 2))
    assert both.e_tot < alone.e_tot - 0.05
    assert (signs * (both.site_occ[0] - both.site_occ[1])).min() > 0.5


@pytest.mark.parametrize("sign", [1, -1])
def test_a_guess_goes_before_the_neel_start(sign):
    signs = sign * sublattices(square(4, 3))
    guess = np.array([np.diag(signs > 0), np.diag(signs < 0)], dtype=float)
    calc = diva.DIVA(hubbard(square(4, 3), 8, 12).to_uhf(), "cumulant").run(guess, searches=1)
    assert (signs * (calc.site_occ[0] - calc.site_occ[1])).min() > 0.5


def test_the_neel_start_is_tried_after_a_guess():
    model = hubbard(square(4, 3), 8, 12).to_uhf()
    neel = solve(model, functional="cumulant", searches=1)
    calc = diva.DIVA(model, "cumulant").run(model.get_init_guess(), searches=3)
    assert calc.e_tot == pytest.approx(neel.e_tot, abs=1e-7)
    assert calc.history[0].e_tot > neel.history[0].e_tot + 1


def test_the_warning_of_overcorrelation_is_mirrored():
    log = StringIO()
    solve(
        hubbard(chain(14, True), 16, 22), functional="cumulant", searches=1, verbose=2, stdout=log
    )
    assert "empty site is negative" in log.getvalue() and "double occ" not in log.getvalue()


@pytest.mark.slow
def test_many_minima_do_not_make_the_order_matter():
    """Searches in the user's order ended 0.24 apart on this ladder."""
    assert stress_lattices.agree(*stress_lattices.all_runs(116, in_own_order=False))


RARE = pytest.mark.xfail(reason="the default misses a minimum 0.004 lower, which few hops reach")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [pytest.param(n, marks=[RARE] * (n == 58)) for n in range(60)])
def test_no_independent_search_ends_lower_on_a_random_lattice(seed):
    """From U = 6 on there are too many minima to promise that."""
    verdict = stress_lattices.verdict(*stress_lattices.all_runs(seed))
    has_many_minima = any(f"U = {U}" in stress_lattices.case(seed)[0] for U in (6, 8))
    assert verdict == "ok" or (has_many_minima and verdict == "MISSED")
