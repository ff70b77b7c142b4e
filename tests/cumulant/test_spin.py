"""<S²>, and the correlations between the sites."""

from io import StringIO

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyscf import diva, fci
from support import WATER, hubbard, molecule, onsite_eri, rhf, solve


def from_density_matrices(dm1, dm2):
    """<S_i·S_j> and <n_i n_j>, from matrices on the sites that are summed over spin."""
    n = np.diag(dm1.diagonal())
    direct = np.einsum("iijj->ij", dm2)
    return 0.75 * n - np.einsum("ijji->ij", dm2) / 2 - direct / 4, n + direct


def of_whole_two_rdm(calc):
    dm1, dm2 = calc.make_rdm1(), calc.make_rdm2(ao_repr=True)
    if isinstance(dm2, tuple):
        dm2 = dm2[0] + dm2[1] + dm2[1].transpose(2, 3, 0, 1) + dm2[2]
    root = np.linalg.inv(calc.oao_coeff)
    dm1 = root @ dm1.reshape(-1, *root.shape).sum(axis=0) @ root.T
    return from_density_matrices(
        dm1, np.einsum("pqrs,ip,jq,kr,ls", dm2, *[root] * 4, optimize=True)
    )


def assert_as_the_two_rdm(calc):
    found = calc.correlations()
    spin, charge = of_whole_two_rdm(calc)
    assert found.spin == pytest.approx(spin, abs=1e-10)
    assert found.charge == pytest.approx(charge, abs=1e-10)


@given(
    seed=st.integers(0, 100),
    nelec=st.sampled_from([4, 6, (3, 2), (1, 4), (2, 2), (3, 0), (5, 2)]),
    functional=st.sampled_from(["cumulant", "odc12", "pnof7", "gnof"]),
)
def test_correlations_are_those_of_the_two_rdm(seed, nelec, functional):
    h = np.random.default_rng(seed).normal(size=(5, 5))
    calc = diva.DIVA(hubbard(h + h.T, 3, nelec), functional).run(searches=1, max_cycle=5)
    assert_as_the_two_rdm(calc)


@pytest.mark.parametrize(("functional", "spin"), [("cumulant", 0), ("cumulant", 2), ("gnof", 2)])
def test_so_they_are_in_a_molecule_with_a_frozen_core(functional, spin):
    mf = molecule(WATER, "sto-3g", spin=spin).HF()
    calc = solve(mf, functional=functional, frozen=1, searches=1)
    assert_as_the_two_rdm(calc)
    assert calc.spin_square() == pytest.approx((spin, spin + 1), abs=2e-3)


@pytest.mark.parametrize(("nelec", "U", "error"), [((3, 3), 2, 5e-3), ((3, 2), 2, 1e-2)])
def test_correlations_are_close_to_those_of_fci(nelec, U, error):
    h = diva.lattice.chain(6)
    vector = fci.direct_spin1.kernel(h, onsite_eri(U, 6), 6, nelec)[1]
    spin, charge = from_density_matrices(*fci.direct_spin1.make_rdm12(vector, 6, nelec))
    found = solve(hubbard(h, U, nelec), functional="cumulant", searches=1).correlations()
    assert found.spin == pytest.approx(spin, abs=error)
    assert found.charge == pytest.approx(charge, abs=error)


def test_those_of_the_dimer_are_exact():
    found = solve(hubbard(diva.lattice.chain(2), 3, 2), functional="cumulant").correlations()
    double = (1 - 3 / 5) / 4
    assert found.spin[0] == pytest.approx(0.75 * (1 - 2 * double) * np.array([1, -1]), abs=1e-6)
    assert found.charge[0] == pytest.approx([1 + 2 * double, 1 - 2 * double], abs=1e-6)


@pytest.mark.parametrize("spin", [1, -1, 3])
@pytest.mark.parametrize("functional", ["cumulant", "odc12"])
def test_the_spin_is_that_of_the_two_rdm(functional, spin):
    mf = molecule("H 0 0 0; H 0 0.3 1.2; H 0.9 0 2.1", spin=spin).UHF()
    calc = solve(mf, functional=functional, searches=1)
    overlap = calc.mo_coeff[0].T @ mf.get_ovlp() @ calc.mo_coeff[1]
    flips = np.einsum("pqrs,ps,qr", calc.make_rdm2()[1], overlap, overlap)
    assert calc.spin_square()[0] == pytest.approx(spin**2 / 4 + calc.mo_occ.sum() / 2 - flips)
    assert calc.spin_square()[1] == pytest.approx(abs(spin) + 1, abs=0.02)


@pytest.mark.parametrize("functional", ["pnof5", "pnof7", "gnof", "gnofm"])
@pytest.mark.parametrize("spin", [0, 2, 4])
def test_pairs_have_a_pure_spin(functional, spin):
    calc = solve(molecule(WATER, "sto-3g", spin=spin).HF(), functional=functional, searches=1)
    assert calc.spin_square() == pytest.approx((spin * (spin + 2) / 4, spin + 1), abs=1e-6)


@pytest.mark.parametrize(
    ("atom", "spin", "warns"),
    [
        ("N 0 0 0; H 0 0 1.04", 0, True),
        pytest.param("N 0 0 0", 1, True, marks=pytest.mark.slow),
        ("O 0 0 0; H 0 0 1", 1, False),
    ],
)
def test_a_molecule_that_ends_far_from_its_spin_warns(atom, spin, warns):
    log = StringIO()
    solve(molecule(atom, spin=spin).UHF(), functional="cumulant", verbose=3, stdout=log)
    assert "2S+1 = " in log.getvalue() and ("higher spins" in log.getvalue()) == warns


def test_a_magnet_does_not_warn():
    log = StringIO()
    model = hubbard(diva.lattice.square(4, 3), 8, (6, 6))
    calc = solve(model, functional="cumulant", searches=1, verbose=3, stdout=log)
    assert calc.spin_square()[0] > 1 and "WARN" not in log.getvalue()


def test_functionals_without_a_spin_refuse():
    calc = solve(rhf())
    for call in (calc.spin_square, calc.correlations):
        with pytest.raises(NotImplementedError, match="pair functional"):
            call()
