"""The frozen core, against a model made of CASCI's effective integrals."""

import numpy as np
import pytest
from pyscf import ao2mo, diva, mcscf, mp, scf
from support import (
    WATER,
    assert_pks_holds,
    energy_of_rdms,
    hubbard,
    lda,
    molecule,
    own_model,
    partly_slow,
    rhf,
    solve,
)

LIH = "Li 0 0 0; H 0 0 1.6"


def casci_model(mf, full, empty=()):
    active = [p for p in range(mf.mo_coeff.shape[-1]) if p not in (*full, *empty)]
    orbitals = mf.mo_coeff.reshape(-1, *mf.mo_coeff.shape[-2:])[0][:, [*full, *active, *empty]]
    casci = mcscf.CASCI(mf.mol.RHF(), len(active), mf.mol.nelectron - 2 * len(full))
    h, constant = casci.get_h1eff(orbitals)
    model = own_model(h, ao2mo.restore(8, casci.get_h2eff(orbitals), len(h)), sum(casci.nelecas))
    if mf.mol.spin:
        model.mol.spin = mf.mol.spin
        model = model.view(scf.uhf.UHF).set(init_guess="1e", _nelec=None)
    model.energy_nuc = lambda: constant
    return model


@pytest.mark.parametrize("functional", partly_slow(["muller", "hf", "gu", "cga", "gnof"], 3))
@pytest.mark.parametrize(("frozen", "full", "empty"), [(1, [0], []), ([10, 0, 9], [0], [9, 10])])
def test_the_energy_is_that_of_cascis_integrals(functional, frozen, full, empty):
    mf = rhf(LIH)
    calc = solve(mf, functional=functional, frozen=frozen, conv_tol=1e-10)
    expected = solve(casci_model(mf, full, empty), functional=functional, conv_tol=1e-10).e_tot
    assert calc.e_tot == pytest.approx(expected, abs=1e-7)
    assert calc.e_tot == pytest.approx(energy_of_rdms(mf, calc), abs=1e-7)
    assert calc.mo_coeff[:, 0] == pytest.approx(mf.mo_coeff[:, 0], abs=1e-10)
    assert calc.mo_coeff.T @ mf.get_ovlp() @ calc.mo_coeff == pytest.approx(np.eye(11), abs=1e-10)
    assert calc.site_occ.sum() == pytest.approx(4)
    assert_pks_holds(calc)


@pytest.mark.parametrize("kind", ["ROHF", "UHF"])
@pytest.mark.parametrize("functional", ["muller", "pnof7"])
def test_an_open_shell(kind, functional):
    mf = getattr(molecule("Be 0 0 0; H 0 0 1.34", spin=1), kind)().run()
    calc = solve(mf, functional=functional, frozen=1)
    assert calc.e_tot == pytest.approx(
        solve(casci_model(mf, [0]), functional=functional).e_tot, abs=2e-6
    )
    assert np.einsum("sij,ij->s", calc.make_rdm1(), mf.get_ovlp()) == pytest.approx([3, 2])
    assert_pks_holds(calc)


# From the prototype of tests/data. The pair functionals' are the lowest minima that it found.
# Rounding steers the hops, so there must be many more than one processor needs.
@pytest.mark.parametrize(
    ("functional", "energy", "tolerance"),
    [
        ("muller", -76.3492011, 1e-7),
        pytest.param("pnof7", -76.1222682, 2e-4, marks=pytest.mark.slow),
        pytest.param("gnof", -76.2161308, 2e-4, marks=pytest.mark.slow),
    ],
)
def test_water(functional, energy, tolerance):
    mf = rhf(WATER, "cc-pvdz")
    calc = diva.DIVA(mf, functional).set_frozen()
    calc.run(chkfile=None, searches=None if functional == "muller" else 160)
    assert calc.frozen == mp.MP2(mf).set_frozen().frozen == 1
    assert calc.e_tot == pytest.approx(energy, abs=tolerance)
    if functional == "muller":
        assert calc.e_tot - 1e-4 < calc.e_lower_bound <= energy + 1e-7
    else:
        assert sorted(pair[0] for pair in calc.pairs) == [1, 2, 3, 4]


@pytest.mark.parametrize("functional", ["muller", "gnof"])
def test_the_chkfile_remembers_it(functional, tmp_path):
    path = str(tmp_path / "run.chk")
    calc = diva.DIVA(molecule(LIH, symmetry=True).RHF(), functional, frozen=[0]).run(chkfile=path)
    loaded = diva.DIVA(molecule(LIH, symmetry=True).RHF(), functional).update_from_chk(path)
    assert loaded.frozen == [0]
    assert loaded.v_hxc == pytest.approx(calc.v_hxc)
    assert loaded.analyze().e_xc == pytest.approx(calc.analyze().e_xc)
    assert loaded.kernel(loaded.make_rdm1()) == pytest.approx(calc.e_tot, abs=1e-7)
    atom = "Li 0 0 0; H 0 0 1.7"
    expected = solve(rhf(atom), functional=functional, frozen=1).e_tot
    assert calc.as_scanner()(atom) == pytest.approx(expected, abs=1e-6)


def test_the_trial_matrices_and_a_lattice():
    mf = hubbard(diva.lattice.chain(6), 4, 6).run()
    calc = solve(mf, frozen=1, algorithm="multi")
    assert np.tensordot(calc.weights, calc.trial_matrices, 1) == pytest.approx(
        calc.make_rdm1(), abs=1e-8
    )
    assert solve(mf).e_tot < calc.e_tot < solve(mf, frozen=1, functional="pnof5").e_tot < mf.e_tot


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frozen": 3}, "not doubly occupied"),
        ({"frozen": [0, 0]}, "different orbitals"),
        ({"frozen": [11]}, "0 to 10"),
        ({"frozen": -1}, "number of orbitals"),
        ({"frozen": [[0], [0]]}, "Both spins"),
        ({"frozen": list(range(11))}, "no active orbital"),
        ({"frozen": 1, "algorithm": "scaling"}, "act on sites"),
        ({"frozen": 1, "functional": "range-separated"}, "whole density"),
    ],
)
def test_refusals(options, message):
    with pytest.raises((ValueError, NotImplementedError), match=message):
        solve(rhf(LIH), **options)


def test_forces_are_refused_with_a_kohn_sham_core():
    with pytest.raises(NotImplementedError, match="frozen = None"):
        solve(lda(molecule(LIH)), frozen=1).nuc_grad_method()
