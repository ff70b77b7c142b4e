"""The energy and its derivatives at random states, against the formulas in spin orbitals."""

from dataclasses import replace

import dense_cumulant
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import lib

from pyscf_diva import factors, parallel
from pyscf_diva.cumulant import ladder
from pyscf_diva.cumulant.energy import NaturalFrame, evaluate
from pyscf_diva.cumulant.factorised import FactorisedTerms
from pyscf_diva.cumulant.links import KeepingTheTrace, PartialTrace
from pyscf_diva.cumulant.on_site import OnSiteTerms
from pyscf_diva.cumulant.problem import AmplitudeProblem, AmplitudeState, spins_of
from pyscf_diva.cumulant.room import Room
from pyscf_diva.solvers.amplitude.path import Path

LINKS = {"cumulant": KeepingTheTrace(), "odc12": PartialTrace()}
SIZE = 6


def factorised(generator, spare=np.inf):
    """Vectors of both signs."""
    square = generator.normal(size=(SIZE, SIZE, 7)) / 5
    square = square + square.swapaxes(0, 1)
    signs = [1.0, 1, -1, 1, 1, -1, -1]
    eri = np.einsum("pqk,k,rsk->pqrs", square, signs, square)
    vectors = factors.Factors(square[np.tril_indices(SIZE)], np.array(signs))
    return FactorisedTerms(vectors, Room(spare=spare)), eri


def on_site(generator):
    """With more sites than orbitals, as with a frozen core."""
    repulsion = generator.normal(size=SIZE + 1)
    basis = np.linalg.qr(generator.normal(size=(SIZE + 1, SIZE)))[0]
    eri = np.einsum("m,mp,mq,mr,ms->pqrs", repulsion, basis, basis, basis, basis)
    return OnSiteTerms(repulsion, basis, Room()), eri


def random_case(name, kind, nelec, seed):
    generator = np.random.default_rng(seed)
    spins = spins_of(nelec, SIZE)
    integrals, eri = kind(generator)
    hcore = generator.normal(size=(len(nelec), SIZE, SIZE))
    problem = AmplitudeProblem(
        spins=spins,
        link=LINKS[name],
        hcore=hcore + hcore.swapaxes(1, 2),
        constant=0.0,
        integrals=integrals,
        scale=1.0,
    )
    c = spins.unpack(generator.normal(size=len(spins.pack(spins.zeros()))))
    largest = NaturalFrame.of(spins, c).largest or 1
    c = tuple(block * np.sqrt(0.7 * problem.link.limit / largest) for block in c)
    return problem, AmplitudeState(np.linalg.qr(generator.normal(size=hcore.shape))[0], c), eri


def oracle(name, problem, state, eri):
    return dense_cumulant.energy(
        name,
        problem.hcore[[0, -1]],
        eri,
        state.orbitals[[0, -1]],
        problem.spins.expand(state.amplitudes),
    )


cases = given(
    name=st.sampled_from(sorted(LINKS)),
    kind=st.sampled_from([factorised, on_site]),
    nelec=st.lists(st.integers(0, SIZE), min_size=1, max_size=2),
    seed=st.integers(0, 1000),
)


@settings(max_examples=60)
@cases
def test_the_energy_is_that_of_the_spin_orbitals(name, kind, nelec, seed):
    problem, state, eri = random_case(name, kind, nelec, seed)
    expected = oracle(name, problem, state, eri)
    assert evaluate(problem, state).energy == pytest.approx(expected, abs=1e-11)


@settings(max_examples=60)
@cases
def test_the_gradient_matches_finite_differences(name, kind, nelec, seed):
    problem, state, _ = random_case(name, kind, nelec, seed)
    start = evaluate(problem, state)
    gradient = start.gradient
    step = 1e-6 * np.random.default_rng(seed).normal(size=len(gradient))
    forth, back = (evaluate(problem, Path(problem.spins, start, step).at(s)) for s in (1, -1))
    assert (forth.energy - back.energy) / 2 == pytest.approx(gradient @ step, abs=2e-13)


@settings(max_examples=25)
@cases
def test_the_lagrangian_is_the_derivative_by_any_change_of_the_orbitals(name, kind, nelec, seed):
    problem, state, eri = random_case(name, kind, nelec, seed)
    point = evaluate(problem, state)
    c = problem.spins.rotated(state.amplitudes, point.frame.rotations)
    change = 1e-6 * np.random.default_rng(seed).normal(size=point.orbitals.shape)
    forth, back = (
        oracle(name, problem, AmplitudeState(point.orbitals @ (np.eye(SIZE) + s * change), c), eri)
        for s in (1, -1)
    )
    expected = 2 * problem.spins.weight * np.vdot(point.lagrangian, change)
    assert (forth - back) / 2 == pytest.approx(expected, abs=2e-13)


@pytest.mark.parametrize("spare", [0, 150, np.inf])
@pytest.mark.parametrize("nelec", [[3], [3, 2]])
def test_the_ladder_in_several_slabs_kept_or_not(monkeypatch, spare, nelec):
    monkeypatch.setattr(ladder, "_ROWS", 4)
    problem, state, eri = random_case("cumulant", lambda rng: factorised(rng, spare), nelec, 0)
    expected = oracle("cumulant", problem, state, eri)
    for _ in range(2):
        assert evaluate(problem, state).energy == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("threads", [1, 2, 3])
@pytest.mark.parametrize("kind", [factorised, on_site])
@pytest.mark.parametrize("nelec", [[3], [3, 2], [2, 0]])
def test_work_in_pieces_and_on_threads_gives_the_same(monkeypatch, threads, kind, nelec):
    problem, state, _ = random_case("cumulant", kind, nelec, 0)
    whole = evaluate(problem, state)
    for name in ("_FEW_ELEMENTS", "_FEW_MULTIPLICATIONS", "_PIECE"):
        monkeypatch.setattr(parallel, name, 5)
    monkeypatch.setattr(factors, "_BATCH", 2 * SIZE**2)
    monkeypatch.setattr(factors, "_SHORTEST_BATCH", 1)
    monkeypatch.setattr(lib, "num_threads", lambda *_: threads)
    pieces = evaluate(*random_case("cumulant", kind, nelec, 0)[:2])
    assert pieces.energy == pytest.approx(whole.energy, abs=1e-11)
    assert pieces.gradient == pytest.approx(whole.gradient, abs=1e-11)


@pytest.mark.parametrize("name", LINKS)
def test_a_closed_shell_has_the_gradient_of_its_two_spins(name):
    closed, state, _ = random_case(name, factorised, [2], 1)
    opened = replace(closed, spins=spins_of([2, 2], SIZE), hcore=closed.hcore[[0, 0]])
    twice = AmplitudeState(state.orbitals[[0, 0]], closed.spins.expand(state.amplitudes))
    assert evaluate(opened, twice).gap == pytest.approx(evaluate(closed, state).gap, rel=1e-11)


@pytest.mark.parametrize("name", LINKS)
def test_amplitudes_that_give_no_density_matrix_have_no_energy(name):
    problem, state, _ = random_case(name, factorised, [2], 2)
    assert evaluate(problem, AmplitudeState(state.orbitals, (1.3 * state.amplitudes[0],))) is None
