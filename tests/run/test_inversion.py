"""The V_Hxc of any density matrix."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyscf import cc, diva, fci
from support import WATER, hubbard, molecule, rhf, solve

chain = diva.lattice.chain
OH = "O 0 0 0; H 0 0 0.97"


@pytest.mark.parametrize("functional", ["muller", "gnof"])
@pytest.mark.parametrize(
    "make",
    [
        lambda: rhf(WATER),
        lambda: molecule(OH, spin=1).ROHF(),
        lambda: hubbard(chain(6) + np.diag([0, 1, 0, -1, 0, 2]), 4, 5),
    ],
)
def test_divas_own_density_gives_its_potential(make, functional):
    mf = make()
    calc = solve(mf, functional=functional, searches=1)
    found = diva.invert(mf, calc.make_rdm1(), mu=calc.mu)
    assert found.converged
    assert found.v_hxc == pytest.approx(calc.v_hxc, abs=1e-5)
    assert found.site_occ == pytest.approx(calc.site_occ, abs=1e-9)
    assert found.pks.mo_occ == pytest.approx(calc.pks.mo_occ, abs=1e-4)


@given(st.integers(0, 10**6), st.integers(1, 5))
def test_a_known_potential_comes_back(seed, pairs):
    potential = np.random.default_rng(seed).normal(size=6)
    levels, orbitals = np.linalg.eigh(chain(6) + np.diag(potential))
    dm = 2 * orbitals[:, :pairs] @ orbitals[:, :pairs].T
    found = diva.invert(hubbard(chain(6), 4, 2 * pairs), dm, mu=levels[pairs - 1])
    assert found.v_hxc == pytest.approx(potential, abs=1e-5)


def test_the_dimer_has_its_known_potential():
    mf = hubbard(chain(2) + np.diag([1.0, -1]), 4, 2).run()
    solver = fci.FCI(mf)
    dm = mf.mo_coeff @ solver.make_rdm1(solver.kernel()[1], 2, 2) @ mf.mo_coeff.T
    found, excess = diva.invert(mf, dm), dm[1, 1] - 1
    assert found.v_hxc[0] - found.v_hxc[1] + 2 == pytest.approx(
        2 * excess / np.sqrt(1 - excess**2), abs=1e-6
    )
    assert found.mu == mf.mo_energy[0] == pytest.approx(found.pks.mo_energy[0])
    assert diva.plot.potential(found).lines[0].get_ydata() == pytest.approx(found.v_hxc)


@pytest.mark.parametrize("spin", [0, 1])
def test_coupled_cluster(spin):
    mf = molecule("Li 0 0 0; H 0 0 1.6" if spin == 0 else "Li", spin=spin).HF().run()
    dm = np.array(cc.CCSD(mf).run().make_rdm1(ao_repr=True))
    found = diva.invert(mf, dm)
    assert found.converged
    assert found.v_hxc.shape == found.site_occ.shape == dm.shape[:-1]
    assert found.mu == pytest.approx(np.where(mf.mo_occ > 0, mf.mo_energy, -np.inf).max(axis=-1))


def test_occupations_just_outside_pass_and_others_do_not():
    mf = rhf()

    def dm(*occupations):
        return (mf.mo_coeff * occupations) @ mf.mo_coeff.T

    assert diva.invert(mf, dm(2.002, 0.001, -0.003, 0)).converged
    for bad, message in [
        (dm(2.5, 0, -0.5, 0), "no state has"),
        (dm(1, 0, 0, 0), "trace"),
        (np.eye(3), "shape"),
        (dm(2, 0, 0, 0) * np.nan, "NaN"),
    ]:
        with pytest.raises(ValueError, match=message):
            diva.invert(mf, bad)
    with pytest.raises(ValueError, match="mu must be"):
        diva.invert(mf, dm(2, 0, 0, 0), mu=[0, 1])


def test_the_spins_of_a_closed_shell_are_not_averaged_away():
    dimer = hubbard(chain(2), 4, 2)
    with pytest.raises(ValueError, match="no state has"):
        diva.invert(dimer, np.array([np.diag([2.0, -1]), np.diag([-1.0, 2])]))
    found = diva.invert(dimer, np.array([np.diag([0.9, 0.1]), np.diag([0.1, 0.9])]))
    assert np.diff(found.v_hxc).ravel() == pytest.approx([8 / 3, -8 / 3], abs=1e-5)
    assert diva.invert(dimer, np.array([dimer.make_rdm1() / 2] * 2)).v_hxc.shape == (2,)


def test_the_default_mu_of_rohf_is_koopmans():
    mf = molecule("Li", spin=1).ROHF().run()
    homo = mf.mol.UHF().run().mo_energy[0][1]
    assert diva.invert(mf, mf.make_rdm1().sum(axis=0)).mu == pytest.approx(homo, abs=1e-3)
