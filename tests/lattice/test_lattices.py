"""Hubbard models against the reference values, and their edges."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from pyscf import ao2mo, diva, fci
from support import (
    LATTICES,
    assert_pks_holds,
    cases,
    entry,
    hubbard,
    lattice_matrix,
    lattice_of,
    molecule,
    onsite_eri,
    own_model,
    partly_slow,
    plain_energy,
    rhf,
    solve,
)

chain, square = diva.lattice.chain, diva.lattice.square
FUNCTIONALS = ["muller", "tows_pastor"]


def ring(U, nelec):
    return hubbard(chain(202, periodic=True), U, nelec)


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(row, marks=[pytest.mark.slow] * bool(place % 4))
        for place, row in enumerate(LATTICES["ring_202"])
    ],
    ids=lambda row: f"{row['U']}-{row['nelec']}",
)
def test_the_ring(row):
    mf = ring(row["U"], row["nelec"])
    for name in FUNCTIONALS:
        scaled = solve(mf, functional=name, algorithm="scaling")
        assert scaled.e_tot / 202 == pytest.approx(row[name + "_scaling"], abs=1e-6)
    muller = solve(mf)
    assert muller.e_tot / 202 == pytest.approx(row["muller"], abs=1e-6)
    assert muller.mu == pytest.approx(row["muller_mu"], abs=1e-6)

    calc = solve(mf, functional="tows-pastor")
    assert calc.e_tot / 202 == pytest.approx(row["tows_pastor"], abs=1e-6)
    # γ is representable, and has that energy by the formula as it is written.
    gamma = calc.make_rdm1() / 2
    assert abs(np.linalg.eigvalsh(gamma) - 0.5).max() < 0.5 + 1e-12
    assert gamma.trace() == pytest.approx(row["nelec"] / 2, abs=1e-10)
    assert plain_energy(gamma, mf.get_hcore(), row["U"]) == pytest.approx(calc.e_tot, abs=1e-8)


@pytest.mark.parametrize("row", LATTICES["thermodynamic_limit"], ids=lambda r: f"{r['U']}-{r['n']}")
def test_scaling_approaches_the_infinite_ring(row):
    if row["n"] < 1:
        nelec = 4 * round((202 * row["n"] - 2) / 4) + 2
        calc = solve(ring(row["U"], nelec), functional="tp", algorithm="scaling")
        assert calc.v_xc == pytest.approx(row["tows_pastor_scaling_v_xc"], abs=0.05)
    # Only the kinetic energy of γ⁽⁰⁾ knows the size: give a short ring the infinite one's.
    sites, nelec = {0.25: (8, 2), 0.5: (4, 2), 0.75: (8, 6), 0.9: (20, 18), 1: (6, 6)}[row["n"]]
    h = chain(sites, periodic=True)
    kinetic = 2 * np.linalg.eigvalsh(h)[: nelec // 2].sum() / sites
    h *= -4 / np.pi * np.sin(np.pi * row["n"] / 2) / kinetic
    calc = solve(hubbard(h, row["U"], nelec), functional="tp", algorithm="scaling")
    assert calc.e_tot / sites == pytest.approx(row["tows_pastor_scaling_energy"], abs=1e-6)


@pytest.mark.parametrize("row", cases(LATTICES["lattices"]))
@pytest.mark.parametrize("name", FUNCTIONALS)
@pytest.mark.parametrize("algorithm", partly_slow(["soft", "multi", "mono"], 1))
def test_small_lattices(row, name, algorithm):
    calc = solve(lattice_of(row), functional=name, algorithm=algorithm)
    assert calc.e_tot == pytest.approx(row[name], abs=1e-5)
    assert (calc.e_lower_bound is None) == (name == "tows_pastor")
    one_body = np.vdot(lattice_matrix(row), calc.make_rdm1())
    assert one_body + np.sum(row["U"] * calc.double_occupation) == pytest.approx(calc.e_tot)
    assert calc.v_xc == pytest.approx(calc.v_hxc - np.multiply(row["U"], calc.site_occ) / 2)
    assert_pks_holds(calc)


@pytest.mark.parametrize("row", cases([row for row in LATTICES["lattices"] if "exact" in row]))
def test_fci_takes_a_small_lattice(row):
    assert fci.FCI(lattice_of(row).run()).kernel()[0] == pytest.approx(row["exact"], abs=1e-5)


@pytest.mark.parametrize("row", cases(map(entry, ["trap", "ionic ring"])))
@pytest.mark.parametrize("name", FUNCTIONALS)
def test_both_starts_agree(row, name):
    mf = lattice_of(row)
    paper = solve(mf, functional=name, init_potential="scf")
    assert paper.e_tot == pytest.approx(row[name], abs=1e-5)
    assert paper.v_hxc == pytest.approx(solve(mf, functional=name).v_hxc, abs=1e-4)
    assert_pks_holds(paper)


@pytest.mark.parametrize("symmetry", partly_slow([1, 8, 4], 2))
@pytest.mark.parametrize("name", FUNCTIONALS)
def test_both_ways_in(symmetry, name):
    h, U = lattice_matrix(entry("trap")), np.arange(10)
    own = solve(own_model(h, onsite_eri(U, 10, symmetry), 8), functional=name)
    built = solve(hubbard(h, U, 8), functional=name)
    assert own.e_tot == pytest.approx(built.e_tot, abs=1e-8)
    assert own.v_xc == pytest.approx(built.v_xc, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONALS)
def test_the_papers_ring_with_packed_integrals(name):
    pairs = np.arange(202) * (np.arange(202) + 3) // 2
    places = pairs * (pairs + 3) // 2
    eri = np.zeros(places[-1] + 1)
    eri[places] = 4
    own = solve(own_model(chain(202, periodic=True), eri, 150).run(max_cycle=1), functional=name)
    assert own.e_tot == pytest.approx(solve(ring(4, 150), functional=name).e_tot, abs=1e-8)


def test_integer_integrals_and_a_get_jk_for_one_matrix():
    expected = solve(hubbard(chain(4), 4, 4), functional="tp").e_tot
    whole = own_model(chain(4), onsite_eri(4, 4).astype(int), 4)
    assert solve(whole, functional="tp").e_tot == pytest.approx(expected)
    bare = own_model(chain(4), None, 4)
    bare.get_jk = lambda mol, dm, *args, **kwargs: [np.diag(4 * np.diag(dm))] * 2
    assert solve(bare, functional="tp").e_tot == pytest.approx(expected)


def test_a_model_on_top_of_a_real_molecule():
    mf = own_model(chain(4), onsite_eri(4, 4), 4)
    mf.mol = molecule([("H", (0, 0, site)) for site in range(4)], "sto-3g")
    calc = solve(mf, functional="tp")
    assert calc.e_tot - mf.energy_nuc() == pytest.approx(
        solve(hubbard(chain(4), 4, 4), functional="tp").e_tot
    )


def extended_model():
    eri = onsite_eri(4, 6, 1)
    for site in range(5):
        eri[site, site, site + 1, site + 1] = eri[site + 1, site + 1, site, site] = 1
    return own_model(chain(6), ao2mo.restore(8, eri, 6), 6)


def test_any_interaction_works_with_muller():
    mf, whole = extended_model(), extended_model()
    calc = solve(mf)
    assert solve(whole.set(_eri=mf._eri.astype(int))).e_tot == pytest.approx(calc.e_tot)
    eri = ao2mo.restore(1, ao2mo.full(mf._eri, calc.mo_coeff), 6)
    energy = np.vdot(chain(6), calc.make_rdm1()) + np.vdot(eri, calc.make_rdm2()) / 2
    assert calc.e_tot == pytest.approx(energy)
    assert calc.e_lower_bound is not None
    assert calc.v_xc is None


@pytest.mark.parametrize("h", [chain(8, True), chain(12, True), square(4, 4, True)], ids=len)
@pytest.mark.parametrize("name", FUNCTIONALS)
@pytest.mark.parametrize(
    "options",
    [{}, {"algorithm": "mono"}, {"algorithm": "scaling"}, {"init_potential": "scf"}],
    ids=str,
)
def test_equivalent_sites_stay_so_at_a_degenerate_fermi_level(h, name, options):
    calc = solve(hubbard(h, 4, 8).set(max_cycle=5), functional=name, **options)
    dm = calc.make_rdm1()
    assert dm @ h == pytest.approx(h @ dm, abs=1e-10)
    for values in (calc.site_occ, calc.v_hxc, calc.double_occupation):
        assert np.ptp(values) < 1e-9


@pytest.mark.parametrize("nelec", [50, 150, 198])
@pytest.mark.slow
def test_mu_of_scaling_is_the_slope_of_its_energy(nelec):
    below, calc, above = (
        solve(ring(8, nelec + more), functional="tp", algorithm="scaling") for more in (-4, 0, 4)
    )
    homo, lumo = np.linalg.eigvalsh(chain(202, True))[nelec // 2 - 1 : nelec // 2 + 1]
    assert calc.mu == pytest.approx((above.e_tot - below.e_tot) / 8 - (lumo - homo) / 2, abs=1e-6)


def with_isolated_site(level):
    h = np.pad(chain(2), (0, 1))
    h[2, 2] = level
    return h


@pytest.mark.parametrize(
    ("h", "U", "nelec"),
    [
        (chain(6), 0, 6),
        (chain(8, True), 0, 8),
        (chain(4), 4, 0),
        (chain(4), 4, 8),
        (chain(4, True), 4, 8),
        (chain(2, True), 4, 2),
        (chain(1), 4, 2),
        (chain(4, t=0), 4, 4),
        (with_isolated_site(9), 4, 2),
        (with_isolated_site(-9), 4, 4),
    ],
)
@pytest.mark.parametrize("name", FUNCTIONALS)
def test_edges_equal_fci(h, U, nelec, name):
    mf = hubbard(h, U, nelec)
    calc = solve(mf, functional=name)
    assert calc.e_tot == pytest.approx(fci.FCI(mf).kernel()[0], abs=1e-8)
    assert_pks_holds(calc)


def test_an_empty_isolated_site_is_no_false_minimum():
    """G is finite there, and hides that the site gains exchange as it fills."""
    h = with_isolated_site(1.0)
    dimer = np.pad(solve(hubbard(chain(2), 4, 2)).make_rdm1(), (0, 1))
    expected = solve(hubbard(h, 4, 2))
    assert expected.site_occ[2] > 0.1
    assert solve(hubbard(h, 4, 2), dimer).e_tot == pytest.approx(expected.e_tot, abs=1e-8)


@pytest.mark.parametrize("nelec", [5, (3, 0), (6, 2), (3, 3)])
@pytest.mark.parametrize("periodic", [False, True])
def test_open_shell_lattices(nelec, periodic):
    mf = hubbard(chain(6, periodic), 4, nelec)
    calc = solve(mf)
    assert calc.site_occ.sum(axis=1) == pytest.approx(mf.nelec)
    assert calc.e_lower_bound <= calc.e_tot < mf.e_tot
    assert_pks_holds(calc)


def test_an_attractive_interaction_gives_hartree_fock_and_no_bound():
    mf = hubbard(chain(6), -0.5, 4).run()
    for start in (None, np.diag([2.0, 2, 0, 0, 0, 0])):
        calc = solve(mf, start)
        assert calc.e_tot == pytest.approx(mf.e_tot, abs=1e-7)
        assert calc.e_lower_bound is None


def test_hopping_matrices():
    k = 2 * np.pi * np.arange(6) / 6
    assert np.linalg.eigvalsh(chain(6, True, t=2)) == pytest.approx(np.sort(-4 * np.cos(k)))
    assert chain(2, periodic=True).tolist() == [[0, -2], [-2, 0]]
    assert square(2, 3)[1].tolist() == [-1, 0, -1, 0, -1, 0]
    assert square(5, 1, True) == pytest.approx(chain(5, True))


def ring_with_flux(flux):
    h = chain(6, periodic=True).astype(complex)
    h[0, -1] *= np.exp(1j * flux)
    h[-1, 0] *= np.exp(-1j * flux)
    return h


@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        scipy.sparse.coo_array,
        lambda h: scipy.sparse.csr_matrix(h.real),
        lambda h: scipy.sparse.dok_matrix(h.real),
    ],
)
def test_an_antiperiodic_ring_may_be_sparse_or_complex(form):
    h = form(ring_with_flux(np.pi))
    without_interaction = -8 * np.cos(np.pi / 6)
    assert solve(hubbard(h, 0, 4)).e_tot == pytest.approx(without_interaction, abs=1e-8)
    own = own_model(np.eye(6), onsite_eri(4, 6), 4)
    own.get_hcore = lambda *args: h
    plain = hubbard(ring_with_flux(np.pi).real, 4, 4)
    assert solve(own).e_tot == pytest.approx(solve(plain).e_tot, abs=1e-8)
    assert own.get_hcore() is h


@pytest.mark.parametrize("form", [scipy.sparse.csr_array, lambda dm: dm * np.exp(2j * np.pi)])
def test_so_may_a_density_matrix(form):
    mf = hubbard(chain(4) + np.diag([0, 1, 0, 0]), 4, 4)
    calc = solve(mf)
    dm = form(calc.make_rdm1())
    assert solve(mf, dm).e_tot == pytest.approx(calc.e_tot, abs=1e-8)
    assert diva.invert(mf, dm, mu=calc.mu).v_hxc == pytest.approx(calc.v_hxc, abs=1e-5)


def test_only_rounding_errors_are_dropped_from_a_complex_number():
    phase = np.exp(1j * np.pi)
    assert chain(3, t=phase).tolist() == chain(3, t=-1).tolist()
    assert hubbard(chain(4), 4 * phase, 4).U == -4
    with pytest.raises(NotImplementedError, match="h is complex"):
        hubbard(ring_with_flux(np.pi + 1e-9), 4, 4)
    with pytest.raises(ValueError, match="t must be"):
        chain(3, t=1j)
    with pytest.raises(ValueError, match="U must be"):
        hubbard(chain(4), 4 + 1e-9j, 4)


def test_a_large_model_is_small_and_pickles():
    mf = hubbard(chain(1000), 4, 800)
    assert mf._eri is None
    assert len(pickle.dumps(mf)) < 1.1 * 8 * 1000**2
    copy = pickle.loads(pickle.dumps(lattice_of(entry("trap")).run()))
    assert solve(copy).e_tot == pytest.approx(entry("trap")["muller"], abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.triu(chain(4)), 4, 4), "not symmetric"),
        ((chain(4) * np.nan, 4, 4), "NaN"),
        ((np.ones((2, 3)), 4, 2), "square"),
        ((chain(4), np.nan, 4), "NaN"),
        ((chain(4), [4, 4], 4), "each of the 4 sites"),
        ((chain(4), 4, 9), "does not fit"),
        ((chain(4), 4, -2), "does not fit"),
        ((chain(4), 4, 2.5), "does not fit"),
        ((chain(4), 4, (5, 0)), "does not fit"),
    ],
)
def test_bad_models(arguments, message):
    with pytest.raises(ValueError, match=message):
        diva.lattice.hubbard(*arguments)


def odd_count():
    mf = own_model(chain(4), onsite_eri(4, 4), 4)
    mf.mol.nelectron = 5
    return mf


@pytest.mark.parametrize(
    ("make", "name", "message"),
    [
        (rhf, "tp", "Hubbard model"),
        (extended_model, "tp", "on-site"),
        (lambda: hubbard(chain(4), [4, 4, 4, -1], 4), "tp", "U ≥ 0"),
        (lambda: hubbard(chain(4), 4, 3), "tp", "unpolarised"),
        (odd_count, "muller", "does not fit spin"),
        (lambda: own_model(chain(4), onsite_eri(4, 4), 10), "muller", "does not fit"),
        (lambda: own_model(np.triu(chain(4)), onsite_eri(4, 4), 4), "muller", "not symmetric"),
        (lambda: own_model(chain(4), onsite_eri(np.nan, 4), 4), "muller", "NaN"),
        (lambda: own_model(chain(4), onsite_eri(4, 3), 4), "muller", "does not fit 4 orbitals"),
        (lambda: own_model(chain(4), onsite_eri(4, 4), 4).reset(), "muller", "erase"),
    ],
)
def test_refusals(make, name, message):
    with pytest.raises(ValueError, match=message):
        diva.DIVA(make(), name).run()


def test_what_cannot_fit_is_refused_with_its_size():
    with pytest.raises(MemoryError, match=r"needs about \d+ MB"):
        square(1000, 1000)
    with pytest.raises(MemoryError, match="100000 sites"):
        hubbard(scipy.sparse.identity(100000), 4, 4)
    mf = hubbard(chain(1000), 4, 800)
    with pytest.raises(MemoryError, match=r"needs about \d+ MB"):
        diva.DIVA(mf).run(max_memory=100)
    assert mf.mo_coeff is None
    ring = diva.DIVA(hubbard(chain(302, True), 4, 302)).run(max_memory=50)
    with pytest.raises(MemoryError, match="302 sites needs about 66 MB"):
        ring.at_occupations(np.resize([0.9, 1.1], 302))


@pytest.mark.parametrize("nelec", [4, 3])
def test_a_model_that_has_not_run_pickles(nelec):
    mf = hubbard(chain(4), 4, nelec)
    model, calc = pickle.loads(pickle.dumps(mf)), pickle.loads(pickle.dumps(diva.DIVA(mf)))
    assert [solve(model).e_tot, calc.kernel()] == pytest.approx([solve(mf).e_tot] * 2)


@pytest.mark.parametrize("U", [8, [1.0, 2.0, 3.0, 4.0]])
def test_u_can_be_read_and_set(U):
    mf = hubbard(chain(4) + np.diag([0, 1, 0, 0]), 4, 4)
    calc, fresh = solve(mf), solve(hubbard(mf.get_hcore(), U, 4))
    assert mf.U == 4
    mf.U = U
    assert np.array_equal(mf.U, U)
    assert not mf.converged
    with pytest.raises(ValueError, match="stale"):
        calc.analyze()
    assert (calc.kernel(), calc.e_corr) == pytest.approx((fresh.e_tot, fresh.e_corr), abs=1e-8)
    for bad in (np.nan, [1, 2], "4"):
        with pytest.raises(ValueError, match=r"^U "):
            mf.U = bad
    assert np.array_equal(mf.U, U)
    with pytest.raises(ValueError, match="custom _eri"):
        mf.set(_eri=onsite_eri(1, 4), U=2)
