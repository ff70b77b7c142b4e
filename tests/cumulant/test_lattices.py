"""The cumulant functional on Hubbard models, and as a functional of the site occupations."""

import json
from io import StringIO

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import diva, fci, mcscf
from support import DATA, assert_pks_holds, hubbard, molecule, onsite_eri, own_model, solve

ROWS = json.loads((DATA / "cumulant.json").read_text())["lattices"]
QUICK = [("square 4", 10, 4), ("square 4", 16, 8)]


def cumulant(mf, **options):
    return solve(mf, **{"functional": "cumulant", **options})


def case(row):
    is_quick = (row["name"], row["nelec"], row["U"]) in QUICK
    name = f"{row['name']}, {row['nelec']}, U={row['U']}"
    return pytest.param(row, id=name, marks=[] if is_quick else [pytest.mark.slow])


@pytest.mark.parametrize("row", list(map(case, ROWS)))
def test_the_reference_lattices(row):
    kind, length = row["name"].split()
    length = int(length)
    square = diva.lattice.square
    h = diva.lattice.chain(length, True) if kind == "ring" else square(length, length, True)
    model = hubbard(h, row["U"], row["nelec"])
    calc = cumulant(model.to_uhf() if row["neel"] else model, searches=1 if row["neel"] else None)
    assert calc.e_tot == pytest.approx(row["e_tot"], abs=2e-4)
    if row["neel"]:
        signs = (-1) ** np.indices((length, length)).sum(axis=0).ravel()
        staggered = signs * (calc.site_occ[0] - calc.site_occ[1])
        assert abs(staggered).min() > 0.4 and np.ptp(staggered) < 1e-3


def test_the_on_site_route_gives_what_any_integrals_give():
    h = diva.lattice.chain(6)
    U = np.linspace(1, 4, 6)
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    eri = np.einsum("m,mp,mq,mr,ms->pqrs", U, *[rotation] * 4)
    general = cumulant(own_model(rotation.T @ h @ rotation, eri, 6), searches=1)
    assert cumulant(hubbard(h, U, 6), searches=1).e_tot == pytest.approx(general.e_tot, abs=1e-7)


@settings(max_examples=3)
@given(seed=st.integers(0, 1000), nelec=st.sampled_from([4, 6, (3, 2)]))
@pytest.mark.slow
def test_the_order_of_sites_does_not_matter_and_holes_mirror_electrons(seed, nelec):
    h = diva.lattice.square(3, 2)
    order = np.random.default_rng(seed).permutation(6)
    holes = 12 - nelec if np.isscalar(nelec) else tuple(6 - np.array(nelec))
    calc = cumulant(hubbard(h, 4, nelec), searches=3)
    mirror = cumulant(hubbard(h[np.ix_(order, order)], 4, holes), searches=3)
    assert mirror.e_tot == pytest.approx(calc.e_tot + 4 * (6 - np.sum(nelec)), abs=1e-6)


@pytest.mark.parametrize(
    ("sites", "U", "nelec"),
    [(6, -3, 6), (6, -3, 2), (8, 2, 8), pytest.param(6, 2, 4, marks=pytest.mark.slow)],
)
def test_attraction_and_a_degenerate_fermi_level(sites, U, nelec):
    h = diva.lattice.chain(sites, periodic=True)
    exact = fci.direct_spin0.kernel(h, onsite_eri(U, sites), sites, nelec)[0]
    assert cumulant(hubbard(h, U, nelec)).e_tot == pytest.approx(exact, abs=0.015 * sites)


def test_the_double_occupation_is_the_derivative_by_u():
    h = diva.lattice.chain(6)
    step = 1e-3 * np.arange(6) / 6
    below, calc, above = (
        cumulant(hubbard(h, 3 + sign * step, (3, 2)), searches=1) for sign in (-1, 0, 1)
    )
    assert (above.e_tot - below.e_tot) / 2 == pytest.approx(calc.double_occupation @ step, abs=2e-8)
    assert calc.v_xc == pytest.approx(calc.v_hxc - 1.5 * calc.site_occ.sum(axis=0))
    assert_pks_holds(calc)


def test_a_negative_double_occupation_warns():
    log = StringIO()
    model = hubbard(diva.lattice.chain(14, periodic=True), 16, 6)
    calc = cumulant(model, searches=1, verbose=2, stdout=log)
    assert calc.double_occupation.min() < 0 and "double occupation is negative" in log.getvalue()


@pytest.mark.parametrize("nelec", [(2, 1), pytest.param((3, 2), marks=pytest.mark.slow)])
def test_an_attractive_lattice_warns_of_its_singly_occupied_sites(nelec):
    log = StringIO()
    calc = cumulant(hubbard(diva.lattice.chain(4), -8, nelec), verbose=2, stdout=log)
    assert (calc.site_occ - calc.double_occupation).min() < 0
    assert "singly occupied site is negative" in log.getvalue()


@pytest.mark.parametrize("nelec", [6, (3, 2)])
def test_a_lattice_with_a_frozen_orbital(nelec):
    model = hubbard(diva.lattice.chain(6), 2, nelec).run()
    calc = cumulant(model, frozen=1, searches=1)
    orbitals = np.reshape(model.mo_coeff, (-1, 6, 6))[0]
    plain = own_model(diva.lattice.chain(6), onsite_eri(2, 6), np.sum(nelec))
    active = np.subtract(model.mol.nelec, 1).tolist()
    exact = mcscf.CASCI(plain, 5, active, ncore=1).kernel(orbitals)[0]
    assert calc.e_tot == pytest.approx(exact, abs=5e-3) and calc.double_occupation is None


@pytest.mark.parametrize("nelec", [4, 6])
def test_odc12_takes_the_potential_as_it_is_given(nelec):
    """It misses a few electrons, so even a constant potential counts."""
    model = hubbard(diva.lattice.chain(4) + np.diag([5, 5.3, 5.1, 5.5]), 2, nelec)
    calc = solve(model, functional="odc12", searches=1)
    assert calc.e_tot == pytest.approx(calc.copy().kernel(calc.make_rdm1()), abs=1e-8)


def test_a_field_for_each_spin():
    h = diva.lattice.chain(4)
    field = 0.3 * np.diag([1, -1, 1, -1])
    model = hubbard(h, 2, 4).to_uhf()
    model.get_hcore = lambda *args: np.array([h + field, h - field])
    eri = onsite_eri(2, 4, 1)
    exact = fci.direct_uhf.kernel((h + field, h - field), (eri, eri, eri), 4, (2, 2))[0]
    assert cumulant(model, searches=2).e_tot == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize(
    ("make", "size"),
    [
        (lambda: hubbard(diva.lattice.chain(6), 4, 6), 0.5),
        (lambda: hubbard(diva.lattice.chain(5), 3, (2, 1)), 0.5),
        (lambda: molecule("Li 0 0 0; H 0 0 1.6").RHF(), 0.05),
    ],
    ids=["chain", "open shell", "LiH"],
)
def test_the_site_functional_is_the_legendre_transform_of_runs_in_a_potential(make, size):
    free = cumulant(make(), searches=1)
    potential = size * np.random.default_rng(0).normal(size=len(free.oao_coeff))
    dual = np.linalg.inv(free.oao_coeff)
    mf = make()
    hcore = mf.get_hcore() + dual.T * potential @ dual
    mf.get_hcore = lambda *args: hcore
    held = cumulant(mf, conv_tol_dm=1e-7, searches=1)
    found = free.at_occupations(held.site_occ)
    assert found.converged
    assert found.e_tot == pytest.approx(held.e_tot - (held.site_occ @ potential).sum(), abs=1e-8)
    assert found.v_hxc == pytest.approx(held.v_hxc, abs=2e-4)


def test_its_potential_is_the_derivative_of_its_hxc_energy():
    calc = diva.DIVA(hubbard(diva.lattice.chain(4), 4, 4), "cumulant").set(searches=1)
    sites = np.array([0.7, 1.2, 1.0, 1.1])
    step = 1e-3 * np.array([1, -2, 0.5, 0.5])
    below, found, above = (calc.at_occupations(sites + sign * step) for sign in (-1, 0, 1))
    assert (above.e_hxc - below.e_hxc) / 2 == pytest.approx(found.v_hxc @ step, abs=5e-7)


def test_what_is_no_site_functional_is_refused():
    model = hubbard(diva.lattice.chain(4), 4, 4)
    with pytest.raises(NotImplementedError, match='Use "cumulant"'):
        diva.DIVA(model, "odc12").at_occupations([1, 1, 1, 1])
    with pytest.raises(ValueError, match="empty or full"):
        diva.DIVA(model, "cumulant").at_occupations([2, 1, 0.5, 0.5])
