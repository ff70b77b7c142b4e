"""A state that the user has chosen is kept."""

import pickle
from functools import cache
from io import StringIO

import numpy as np
import pytest
from pyscf import cc, diva, fci, lib, scf
from support import WATER, force_error, molecule, rhf, solve

from pyscf_diva.solvers.amplitude import minimum

AMINO = "N 0 0 0; H 0 0.803 0.635; H 0 -0.803 0.635"
EXCITED = {"A1": (3, 2), "B1": (1, 1), "B2": (1, 1)}


def by_irreps(basis="6-31g", atom=AMINO):
    return molecule(atom, basis, spin=1, symmetry="C2v").UHF().run(irrep_nelec=EXCITED)


def by_overlap(mol, spin, hole, particle):
    """A maximum-overlap SCF, with one electron moved."""
    ground = mol.UHF().run()
    occupations = np.array(ground.mo_occ)
    occupations[spin, [hole, particle]] = 0, 1
    mf = scf.addons.mom_occ(mol.UHF(), ground.mo_coeff, occupations)
    return mf.run(mf.make_rdm1(ground.mo_coeff, occupations))


def kept(mf, start=None, **options):
    calc = diva.DIVA(mf, "cumulant").run(start=start, **options)
    assert calc.converged
    return calc


@cache
def amino(way):
    if way == "irreps":
        return kept(by_irreps())
    mol = molecule(AMINO, spin=1)
    return kept(mol.UHF(), by_overlap(mol, 1, 3, 4))


BOTH_WAYS = pytest.mark.parametrize("way", ["irreps", "overlap"])


def test_the_second_state_of_amino():
    calc = kept(by_irreps("cc-pvdz"))
    assert calc.e_tot == pytest.approx(-55.650717, abs=1e-6) and calc.jk_builds < 20
    assert calc.orbsym is not None


@BOTH_WAYS
def test_it_is_close_to_coupled_cluster_for_that_state(way):
    exact = cc.CCSD(by_irreps()).run()
    calc = amino(way)
    assert calc.e_tot + calc.triples() == pytest.approx(exact.e_tot + exact.ccsd_t(), abs=1e-3)
    assert calc.e_tot == pytest.approx(amino("irreps").e_tot, abs=1e-7)


@BOTH_WAYS
@pytest.mark.parametrize("single", [False, True])
def test_rounding_does_not_lead_out_of_it(way, single, monkeypatch):
    """Nor does an error of the start that is far larger."""
    monkeypatch.setattr("pyscf_diva.cumulant.room._WORTH_ROUNDING", 0 if single else 99)
    start = by_irreps() if way == "irreps" else by_overlap(molecule(AMINO, spin=1), 1, 3, 4)
    orbitals = np.array(start.mo_coeff)
    orbitals[1, :, :6] = orbitals[1, :, :6] @ np.linalg.qr(np.eye(6) + 1e-4)[0]
    start.mo_coeff = orbitals
    tight = {"conv_tol": 1e-12, "conv_tol_gap": 1e-8, "conv_tol_dm": 1e-8}
    calc = kept(start, start if way == "overlap" else None, **tight)
    assert calc.e_tot == pytest.approx(amino(way).e_tot, abs=1e-7)


def test_a_state_that_no_symmetry_sets_apart():
    mol = molecule("N 0 0 0; H 0.1 0.8 0.6; H 0 -0.8 0.7; He 1.5 1.2 -0.9", spin=1)
    start = by_overlap(mol, 1, 4, 5)
    exact = cc.CCSD(start).run()
    assert exact.converged and start.e_tot > mol.UHF().kernel() + 0.03
    assert kept(start, start).e_tot == pytest.approx(exact.e_tot, abs=3e-3)


def test_a_hole_in_the_core():
    """Be⁺ in 1s 2s² lies 4 Eh up. FCI's root is the one with the most of that determinant."""
    mf = by_overlap(molecule("Be 0 0 0", charge=1, spin=1), 1, 0, 1)
    energies, vectors = fci.FCI(mf.mol, mf.mo_coeff[0]).set(nroots=324).kernel()
    exact = energies[np.argmax([abs(vector[0, 1]) for vector in vectors])]
    assert kept(mf, mf).e_tot == pytest.approx(exact, abs=5e-3)
    with pytest.raises(ValueError, match="frozen orbital"):
        diva.DIVA(mf.mol.UHF(), "cumulant", frozen=1).run(start=mf)


@BOTH_WAYS
def test_forces_and_scanners_keep_it(way):
    calc = amino(way)
    scanner = calc.as_scanner()
    opened = "N 0 0 0; H 0 0.93 0.45; H 0 -0.93 0.45"
    assert scanner(opened) == pytest.approx(kept(by_irreps(atom=opened)).e_tot, abs=1e-6)
    if way == "overlap":  # a random direction breaks the symmetry
        assert force_error(calc) < 5e-6
    else:
        assert np.sort(abs(calc.Gradients().kernel()), None) == pytest.approx(
            np.sort(abs(amino("overlap").Gradients().kernel()), None), abs=5e-6
        )


@BOTH_WAYS
def test_a_curve_keeps_it(way):
    geometries = [f"N 0 0 0; H 0 {y} {z}; H 0 -{y} {z}" for y, z in ((0.95, 0.35), (0.87, 0.5))]
    curve = diva.scan(amino(way), geometries)
    expected = [kept(by_irreps(atom=atom)).e_tot for atom in geometries]
    assert curve.converged.all() and curve.e_tot == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_the_hessian_keeps_it():
    calc = amino("irreps")
    assert calc.Hessian().kernel()[0, 0].trace() == pytest.approx(
        amino("overlap").Hessian().kernel()[0, 0].trace(), abs=1e-3
    )


@pytest.mark.parametrize("max_cycle", [3, 200])
def test_a_restart_keeps_it(tmp_path, max_cycle):
    path = str(tmp_path / "state.chk")
    mol = molecule(AMINO, spin=1)
    first = diva.DIVA(mol.UHF(), "cumulant").set(chkfile=path, max_cycle=max_cycle)
    first.run(start=by_overlap(mol, 1, 3, 4))
    assert lib.chkfile.load(path, "diva/format_version") == 5
    loaded = diva.DIVA(mol.UHF(), "cumulant").update_from_chk(path)
    for calc in (loaded, pickle.loads(pickle.dumps(first)).set(max_cycle=200, chkfile=None)):
        assert calc.kernel(calc.make_rdm1()) == pytest.approx(amino("irreps").e_tot, abs=1e-7)


@pytest.mark.slow
def test_a_broken_bond_in_its_irreps_still_gets_its_search():
    mf = molecule("N 0 0 0; N 0 0 4", "sto-3g", symmetry="D2h").RHF()
    mf.irrep_nelec = {"Ag": 6, "B1u": 4, "B2u": 2, "B3u": 2}
    free = solve(molecule(mf.mol.atom, "sto-3g").RHF(), functional="cumulant")
    assert kept(mf).e_tot == pytest.approx(free.e_tot, abs=2e-3)


def test_a_closed_shell_in_another_configuration():
    """The second singlet of CH2 has its pair out of the plane."""
    mol = molecule("C 0 0 0; H 0 0.95 0.55; H 0 -0.95 0.55", symmetry="C2v")
    mf = mol.RHF().run(irrep_nelec={"A1": 4, "B1": 2, "B2": 2})
    calc = kept(mf, frozen=1, searches=1)
    assert calc.e_tot == pytest.approx(cc.CCSD(mf, frozen=1).run().e_tot, abs=5e-3)
    assert calc.e_tot > kept(mol.RHF(), frozen=1, searches=1).e_tot + 0.05


@pytest.mark.slow
def test_both_configurations_of_iron():
    mol = molecule("Fe 0 0 0", "def2-svp", spin=4, symmetry="D2h")
    shells = {"B1u": (2, 2), "B2u": (2, 2), "B3u": (2, 2)}
    found = []
    for down in ((4, 1, 0, 0), (3, 0, 1, 1)):
        counts = zip(("Ag", "B1g", "B2g", "B3g"), zip((6, 1, 1, 1), down, strict=True), strict=True)
        mf = mol.UHF().run(irrep_nelec=shells | dict(counts))
        calc = diva.DIVA(mf, "cumulant", frozen=9).run()
        populations = calc.mulliken_pop()[0]
        assert calc.converged
        found.append(np.sum(populations, axis=0)[mol.search_ao_label("d")].sum())
    assert found == pytest.approx([6, 7], abs=0.2)


def test_a_state_that_is_lost_says_so(monkeypatch):
    monkeypatch.setattr(minimum, "StationarySearch", minimum.AmplitudeDescent)
    mol = molecule("N 0 0 0; H 0.1 0.8 0.6; H 0 -0.8 0.7; He 1.5 1.2 -0.9", spin=1)
    log = StringIO()
    calc = diva.DIVA(mol.UHF(), "cumulant").set(verbose=2, stdout=log)
    calc.run(start=by_overlap(mol, 1, 4, 5))
    assert not calc.converged and "chosen state is lost" in log.getvalue()


@pytest.mark.parametrize("functional", ["muller", "gnof"])
def test_other_functionals_say_that_they_cannot(functional):
    mf = by_irreps("sto-3g")
    with pytest.raises(NotImplementedError, match="cannot hold"):
        diva.DIVA(mf, functional).run(start=mf)
    log = StringIO()
    diva.DIVA(mf, functional).run(verbose=2, stdout=log, searches=1)
    assert "cannot hold a state" in log.getvalue()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: molecule(WATER).RHF(), "has not run"),
        (lambda: rhf(WATER, "sto-3g"), "another basis"),
        (lambda: rhf("O 0 0 0; H 0 1 0.7; H 0 -1 0.7"), "no determinant"),
        (lambda: molecule(WATER, spin=2).UHF().run(), "electrons by spin"),
        (lambda: by_overlap(molecule(WATER), 1, 4, 5), "different orbitals"),
    ],
)
def test_a_mean_field_that_does_not_fit(make, cause):
    with pytest.raises(ValueError, match=cause):
        diva.DIVA(rhf(WATER), "cumulant").run(start=make())
