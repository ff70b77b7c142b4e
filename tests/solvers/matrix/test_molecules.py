"""Default runs against the reference values."""

import numpy as np
import pytest
from pyscf import diva
from support import (
    MOLECULES,
    WATER,
    assert_pks_holds,
    cases,
    count_builds,
    lda,
    molecule,
    molecule_of,
    rhf,
    solve,
)

CLOSED = cases(MOLECULES["h2_curve"] + MOLECULES["closed_shell"] + MOLECULES["hard"])


@pytest.mark.parametrize("row", CLOSED)
def test_from_rhf(row):
    mf = molecule_of(row).RHF().run()
    calc = solve(mf)
    assert calc.e_tot == pytest.approx(row["e_tot"], abs=1e-7)
    assert calc.e_corr == pytest.approx(calc.e_tot - mf.e_tot, abs=1e-9)
    assert calc.e_lower_bound <= row["e_tot"] + 1e-9
    assert calc.jk_builds <= (30 if row in MOLECULES["hard"] else 16)
    assert calc.mu == pytest.approx(row["mu"], abs=1e-4)
    for key, values in {
        "natural_occupations": calc.natural_occupations,
        "site_occ": calc.site_occ,
        "v_hxc": calc.v_hxc,
        "pks_occ": np.sort(calc.pks.mo_occ)[::-1],
    }.items():
        expected = row.get(key, [])
        assert values[: len(expected)] == pytest.approx(expected, abs=1e-4)
    assert_pks_holds(calc)


@pytest.mark.parametrize("row", CLOSED)
@pytest.mark.parametrize(
    "start", [lda, lambda mol: mol.RHF().run(max_cycle=1)], ids=["lda", "rough"]
)
@pytest.mark.slow
def test_from_other_starts(row, start):
    assert solve(start(molecule_of(row))).e_tot == pytest.approx(row["e_tot"], abs=1e-7)


@pytest.mark.parametrize("row", cases(MOLECULES["open_shell"]))
@pytest.mark.parametrize("kind", ["UHF", "ROHF"])
def test_open_shells(row, kind):
    mol = molecule_of(row)
    calc = solve(getattr(mol, kind)())
    assert calc.e_tot == pytest.approx(row["e_tot"], abs=1e-7)
    assert calc.mo_occ.sum(axis=1) == pytest.approx(mol.nelec)
    assert calc.v_hxc.shape == (2, mol.nao)
    assert_pks_holds(calc)


def test_closed_shell_through_uhf():
    restricted, unrestricted = solve(rhf(WATER)), solve(molecule(WATER).UHF())
    assert unrestricted.e_tot == pytest.approx(restricted.e_tot, abs=1e-8)
    assert unrestricted.v_hxc[1] == pytest.approx(restricted.v_hxc, abs=1e-4)


@pytest.mark.parametrize("algorithm", ["soft", "multi", "mono", "scaling"])
@pytest.mark.parametrize(("atom", "spin"), [("He", 0), ("H", 1)])
def test_nothing_to_vary(atom, spin, algorithm):
    mf = molecule(atom, "sto-3g", spin=spin).HF().run()
    calc = solve(mf, algorithm=algorithm)
    assert calc.e_tot == pytest.approx(mf.e_tot, abs=1e-12)
    assert_pks_holds(calc)


def test_a_full_spin_channel():
    calc = solve(molecule("N", "sto-3g", spin=3).UHF())
    assert calc.mo_occ[0] == pytest.approx(1)
    assert calc.e_corr < -0.01
    assert_pks_holds(calc)


def test_builds_stay_few_where_charge_can_slosh():
    """Six molecules, between which an extrapolation of the fields alone makes slow headway."""
    water = molecule(WATER)
    places = [3.1 * np.array([x, y, 0]) for x in range(3) for y in range(2)]
    atoms = [
        (name, place + own)
        for place in places
        for name, own in zip("OHH", water.atom_coords("Angstrom"), strict=True)
    ]
    assert solve(molecule(atoms, "sto-3g").RHF()).jk_builds <= 12


def test_builds_are_counted_truly():
    mf = molecule(WATER).RHF().run()
    calls = count_builds(mf)
    assert diva.DIVA(mf).run().jk_builds == len(calls)


def test_the_pks_system_is_a_determinant_where_it_can_be():
    assert solve(rhf()).pks.mo_occ.tolist() == [2, 0, 0, 0]
