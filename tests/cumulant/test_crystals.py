"""Crystals at Γ."""

from functools import cache

import crystals
import pytest
from pyscf import diva
from pyscf.pbc import cc, tools
from support import solve

FOUR_ATOMS = "H 0 0 0; H 0 0.1 0.75; H 1.5 1.4 1.2; H 1.5 1.6 1.9"


@cache
def mean_field(kind="RHF", exxdiv="ewald", **keywords):
    return getattr(crystals.plane_waves(**keywords), kind)(exxdiv=exxdiv).run(conv_tol=1e-11)


@pytest.mark.parametrize("exxdiv", ["ewald", None])
@pytest.mark.parametrize("functional", ["cumulant", "odc12"])
def test_one_pair_in_two_orbitals_is_exact(functional, exxdiv):
    mf = mean_field(exxdiv=exxdiv)
    assert solve(mf, functional=functional).e_tot == pytest.approx(
        cc.RCCSD(mf).run().e_tot, abs=1e-6
    )


def test_ewalds_term_shifts_the_energy_and_the_levels_alone():
    ewald, bare = (
        solve(mean_field(exxdiv=exxdiv, atom=FOUR_ATOMS), functional="cumulant")
        for exxdiv in ("ewald", None)
    )
    madelung = tools.madelung(ewald.mol, [[0, 0, 0]])
    # The 2-RDM counts the pairs of electrons only nearly right.
    assert ewald.e_tot - bare.e_tot == pytest.approx(-2 * madelung, abs=1e-6)
    assert ewald.mu - bare.mu == pytest.approx(-madelung, abs=1e-3)


def test_four_atoms_are_close_to_coupled_cluster(tmp_path):
    path = str(tmp_path / "cell.chk")
    mf = mean_field(atom=FOUR_ATOMS)
    calc = solve(mf, functional="cumulant", chkfile=path)
    exact = cc.RCCSD(mf).run()
    assert calc.e_corr == pytest.approx(exact.e_corr, rel=0.01)
    assert calc.triples() == pytest.approx(exact.ccsd_t(), rel=0.2)
    loaded = diva.DIVA(mf, "cumulant").update_from_chk(path)
    assert loaded.triples() == pytest.approx(calc.triples(), abs=1e-12)
    unrestricted = solve(mean_field("UHF", atom=FOUR_ATOMS), functional="cumulant")
    assert unrestricted.e_tot == pytest.approx(calc.e_tot, abs=1e-7)


def test_a_frozen_core():
    mf = mean_field(atom=FOUR_ATOMS)
    calc = solve(mf, functional="cumulant", frozen=1)
    assert calc.e_corr == pytest.approx(cc.RCCSD(mf, frozen=1).run().e_corr, rel=0.01)


@pytest.mark.slow
def test_an_open_shell_with_a_gaussian_fit():
    cell = crystals.chain(
        atom="H 0 0 0; H 0 0 0.8; H 0 0.1 1.7",
        a=[[4, 0, 0], [0, 4, 0], [0, 0, 3]],
        basis="6-31g",
        spin=1,
    )
    mf = cell.UHF().density_fit().run()
    calc = solve(mf, functional="cumulant")
    assert calc.e_corr == pytest.approx(cc.UCCSD(mf).run().e_corr, abs=5e-4)
    assert calc.ekt().energies[0] == pytest.approx(-calc.mu.max(), abs=1e-8)


def test_k_points_and_forces_are_refused():
    cell = crystals.plane_waves()
    with pytest.raises(NotImplementedError, match="super_cell"):
        diva.DIVA(crystals.on_mesh(cell), "cumulant").run()
    with pytest.raises(NotImplementedError, match="periodic"):
        diva.DIVA(mean_field(), "cumulant").Gradients()


def test_the_triples_always_have_madelungs_shift():
    ewald, bare = (mean_field(exxdiv=exxdiv, atom=FOUR_ATOMS) for exxdiv in ("ewald", None))
    triples = solve(bare, functional="cumulant").triples()
    assert triples == pytest.approx(solve(ewald, functional="cumulant").triples(), rel=5e-3)
    assert triples == pytest.approx(cc.RCCSD(bare).run().ccsd_t(), rel=0.2)
