"""The ways of a large molecule and a large lattice, tried on small ones."""

import pickle

import numpy as np
import pytest
from pyscf import diva
from support import WATER, hubbard, molecule, solve

from pyscf_diva import factors, memory
from pyscf_diva.hamiltonian import read
from pyscf_diva.hamiltonian.integrals import by_site, fitted
from pyscf_diva.hamiltonian.integrals.streamed import streamed_tiers
from pyscf_diva.starts import muller_start


def as_if_large(monkeypatch):
    monkeypatch.setattr(fitted, "_WORTH_STREAMING", 0)
    monkeypatch.setattr(fitted, "_WORTH_ROUNDING", 0)
    monkeypatch.setattr(muller_start, "_LARGE", 0)
    monkeypatch.setattr(factors, "_MOST_IN_DOUBLE", 0)


@pytest.mark.parametrize("on_disk", [False, True])
def test_streamed_integrals_are_those_of_the_fit(on_disk, tmp_path):
    mf = molecule(WATER).RHF().density_fit()
    if on_disk:
        mf.with_df._cderi_to_save = str(tmp_path / "fit.h5")
    basis = read(mf).oao_coeff
    size = len(basis)
    generator = np.random.default_rng(0)
    orbitals = np.linalg.qr(generator.normal(size=(size, size)))[0]
    eri = mf.with_df.ao2mo(basis @ orbitals, compact=False).reshape((size,) * 4)
    A, B = (each + each.T for each in generator.normal(size=(2, 4, 4)))
    field = np.einsum("pr,qprr->qp", A, eri[:, :4, :4, :4])
    field -= np.einsum("pr,qrrp->qp", B, eri[:, :4, :4, :4])
    tiers = streamed_tiers(mf.with_df, basis, may_round=True)
    for interaction, error in (
        (tiers.exact, 1e-10),
        (pickle.loads(pickle.dumps(tiers.rough)), 1e-4),
    ):
        fields = interaction.fields(orbitals[:, :4], A, B)
        assert orbitals.T @ fields.field_on_orbitals == pytest.approx(field, abs=error)
        coulomb, exchange = interaction.operators(orbitals, 4)
        assert coulomb == pytest.approx(np.einsum("ppqr->pqr", eri)[:4], abs=error)
        assert exchange == pytest.approx(np.einsum("pqpr->pqr", eri)[:4], abs=error)
        inside = interaction.within(orbitals[:, :4]).fields(np.eye(4), A, B)
        assert inside.exchange_integrals == pytest.approx(fields.exchange_integrals, abs=error)


@pytest.mark.parametrize(
    ("atom", "spin"),
    [
        (WATER, 0),
        pytest.param("N 0 0 0; N 0 0 2.5", 0, marks=pytest.mark.slow),
        ("O 0 0 0; H 0 0 2", 1),
    ],
)
def test_ac0_is_the_same_in_the_way_of_a_large_molecule(atom, spin, monkeypatch):
    mf = molecule(atom, "cc-pvdz", spin=spin).HF().density_fit().run()
    small = diva.AC0(mf)
    small.reference.searches = 4
    large = small.copy().reset()
    small.run()
    as_if_large(monkeypatch)
    assert large.kernel() == pytest.approx(small.e_tot, abs=2e-6)
    assert large.converged


def test_a_fit_is_read_in_place_if_a_copy_would_not_fit(monkeypatch):
    mf = molecule(WATER, "cc-pvdz").RHF().density_fit().run()
    expected = solve(mf, functional="bbc1", searches=1).e_tot
    monkeypatch.setattr(memory, "_ORBITAL_ALLOWANCE", 0)
    calc = solve(mf, functional="bbc1", searches=1, max_memory=1)
    assert calc.e_tot == pytest.approx(expected, abs=1e-6)
    with pytest.raises(MemoryError, match="on 24 orbitals"):
        calc.run(max_memory=0.7)


@pytest.mark.parametrize(
    ("functional", "nelec"),
    [("pnof7", 10), ("pnof7", (4, 2)), (diva.PairFunctional("pnof5", 2, pairs=1), 4), ("bbc2", 6)],
)
def test_the_way_of_a_large_lattice_finds_the_same_minimum(functional, nelec, monkeypatch):
    mf = hubbard(diva.lattice.chain(10), 4.0, nelec)
    expected = solve(mf, functional=functional).e_tot
    monkeypatch.setattr(by_site, "_FEW_SITES", 0)
    monkeypatch.delattr(by_site.BySite, "operators")
    assert solve(mf, functional=functional).e_tot == pytest.approx(expected, abs=1e-6)
