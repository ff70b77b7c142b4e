"""A broken bond ends in the right basin, however the molecule and its mean field are given."""

import json

import pytest
from pyscf import diva
from stress_pairs import fault
from support import DATA, molecule, plain_pair_energy, solve

BROKEN = json.loads((DATA / "broken.json").read_text())
FUNCTIONALS = {"pnof5_k1": diva.PairFunctional("pnof5", 1), "pnof7": "pnof7", "gnof": "gnof"}
QUICK = {("N 0 0 0; N 0 0 50", "pnof5_k1")}
CASES = [
    pytest.param(
        row,
        name,
        id=f"{row['mol']['atom']}-{name}",
        marks=[pytest.mark.slow] * ((row["mol"]["atom"], name) not in QUICK),
    )
    for row in BROKEN
    for name in FUNCTIONALS
]
# An empty p shell hides the broken bond from Müller's occupations.
HIDDEN_BOND = 135
# GNOF shares the charge of CN⁺, which no determinant does.
SHARED_CHARGE = 325
ALL, BATCH = 600, 25


@pytest.mark.parametrize(("row", "name"), CASES)
def test_the_lowest_known_minimum(row, name):
    mf = molecule(**row["mol"]).RHF().run(max_cycle=5)
    calc = solve(mf, functional=FUNCTIONALS[name])
    assert calc.e_tot < row[name] + 3e-3
    # A lower minimum may exist, but it must be one of the functional as it is written.
    assert plain_pair_energy(mf, calc, name[:5]) == pytest.approx(calc.e_tot, abs=2e-7)


@pytest.mark.parametrize("seed", [0, HIDDEN_BOND, SHARED_CHARGE])
@pytest.mark.slow
def test_two_runs_of_a_random_molecule_agree(seed):
    assert fault(seed) is None


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, ALL, BATCH))
def test_many_random_molecules(first):
    faults = {seed: found for seed in range(first, first + BATCH) if (found := fault(seed))}
    assert not faults


def test_a_guess_without_correlation_hides_no_broken_bond():
    row = next(row for row in BROKEN if row["mol"]["atom"] == "N 0 0 0; N 0 0 10")
    mf = molecule(**row["mol"]).RHF().run(max_cycle=2)
    calc = solve(mf, dm0=mf.make_rdm1(), functional="gnof", searches=4)
    assert calc.e_tot == pytest.approx(row["gnof"], abs=3e-3)
    assert len(calc.minima) == 4
