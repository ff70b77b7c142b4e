"""The plans alone: which starts they give, for a standing that the test sets."""

from dataclasses import replace
from functools import cache
from itertools import chain

import numpy as np
import pytest
from pyscf import diva
from pyscf.lib import logger
from support import WATER, hubbard, molecule, partly_slow

from pyscf_diva.cumulant.problem import determinant_of
from pyscf_diva.functionals import resolve
from pyscf_diva.hamiltonian import Reference, read
from pyscf_diva.progress import Progress
from pyscf_diva.solvers.amplitude.minimum import minimise_roughly
from pyscf_diva.solvers.amplitude.search import Standing
from pyscf_diva.starts.amplitude.lattice import LatticePlan
from pyscf_diva.starts.amplitude.molecule import MoleculePlan
from pyscf_diva.starts.amplitude.perfect_pairing import PerfectPairing

SYSTEMS = {
    "water": lambda: molecule(WATER, "sto-3g").RHF(),
    "broken": lambda: molecule("H 0 0 0; H 0 0 2.5; H 0 2.6 0; H 2.7 0 0", "sto-3g").UHF(),
    "chain": lambda: hubbard(diva.lattice.chain(6), 4, 6),
    "magnet": lambda: hubbard(diva.lattice.chain(6), 4, 6).to_uhf(),
}


@cache
def parts(name):
    mf = SYSTEMS[name]()
    reference = Reference(read(mf, 1000))
    problem = resolve("cumulant").problem(reference.hamiltonian)
    pairs = PerfectPairing(reference, problem, None, Progress(logger.new_logger(mf)))
    own = determinant_of(problem.spins, reference.matrix)
    return {"problem": problem, "pairs": pairs, "mean_field": own}


def plan_of(name, **options):
    kind = MoleculePlan if name in ("water", "broken") else LatticePlan
    return kind(**parts(name) | options)


def rounds_of(plan, gains=False):
    """The starts of each round, if the first minimum stays the best."""
    standing = Standing(
        plan.problem, minimise_roughly(plan.problem, plan.first(), np.inf, 200), [(0, None)]
    )
    rounds = []
    for starts in filter(None, plan.rounds(standing)):
        rounds.append(starts)
        standing.rounds += 1
        standing.has_gained = gains
    return rounds


def test_a_molecule_at_equilibrium_gets_one_search_from_its_mean_field():
    assert plan_of("water").first() is parts("water")["mean_field"]
    assert rounds_of(plan_of("water")) == []


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("searches", partly_slow([1, 2, 5, 30], 3))
def test_the_user_gets_the_searches_that_were_asked_for(name, searches):
    assert 1 + sum(map(len, rounds_of(plan_of(name, searches=searches)))) == searches


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_followed_state_is_the_only_start(name):
    given = replace(parts(name)["mean_field"])
    plan = plan_of(name, given=given, is_followed=True)
    assert plan.first() is given and rounds_of(plan) == []


@pytest.mark.parametrize("name", ["broken", "chain"])
def test_hops_go_on_while_they_gain_but_not_for_ever(name):
    assert len(rounds_of(plan_of(name))) < len(rounds_of(plan_of(name), gains=True)) <= 6


@pytest.mark.parametrize("name", ["broken", "magnet"])
def test_all_starts_are_states_and_the_same_each_time(name):
    first, second = ([*chain(*rounds_of(plan_of(name, searches=25)))] for _ in range(2))
    spins = parts(name)["problem"].spins
    for start, again in zip(first, second, strict=True):
        assert abs(start.orbitals @ start.orbitals.swapaxes(1, 2) - np.eye(spins.size)).max() < 1e-9
        assert [block.shape for block in start.amplitudes] == spins.shapes
        assert np.array_equal(start.orbitals, again.orbitals)


def test_a_magnet_starts_from_its_neel_state_unless_it_has_a_guess():
    up = plan_of("magnet").first().orbitals[0, :, :3]
    assert abs(np.diff((up**2).sum(axis=1))).min() > 0.4
    assert plan_of("magnet", is_guess=True).first() is parts("magnet")["mean_field"]


@pytest.mark.parametrize("searches", [None, 4])
def test_the_last_start_of_a_lattice_comes_last_if_it_is_new(searches):
    own = parts("chain")["mean_field"]
    last = replace(own, orbitals=own.orbitals[..., ::-1])
    assert rounds_of(plan_of("chain", last=last, searches=searches))[-1][-1] is last
    starts = [*chain(*rounds_of(plan_of("chain", last=replace(own), searches=4)))]
    assert len(starts) == 3 and starts[-1].orbitals is not own.orbitals
