"""The roots: published and independent values, FCI, invariances, and that none is missed."""

import json

import numpy as np
import pytest
import scipy.linalg
from dense_response import all_roots
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import diva, fci, qmmm
from scipy.spatial.transform import Rotation
from support import DATA, WATER, hubbard, molecule, own_model, rhf, solve

from pyscf_diva.response import footprint

REFERENCE = json.loads((DATA / "spectra.json").read_text())
KINDS = {"singlet": "singlet", "triplet": "triplet", "open": None, "flip": "flip"}
SLOW = ("CO", "cyclobutadiene", "H-He-H at 1.25", "H-He-H at 2.0")


def states(mf, kind=None, nstates=3, **options):
    lines = solve(mf, **{"functional": "cumulant"} | options).Excitations(kind).run(nstates=nstates)
    assert lines.converged.all()
    return lines


@pytest.mark.parametrize("kind", ["singlet", "triplet"])
def test_odc12_has_the_published_roots(kind):
    row = REFERENCE["odc12"]
    lines = states(molecule(**row["mol"]).RHF(), kind, len(row[kind]), functional="odc12")
    assert lines.e == pytest.approx(row[kind], abs=1e-5)


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(row, id=row["name"], marks=[pytest.mark.slow] * (row["name"] in SLOW))
        for row in REFERENCE["cumulant"]
    ],
)
def test_reference_values(row):
    calc = solve(molecule(**row["mol"]).RHF(), functional="cumulant", frozen=row["frozen"])
    for name in KINDS.keys() & row.keys():
        lines = calc.Excitations(KINDS[name]).run(nstates=len(row[name]))
        assert lines.converged.all()
        assert lines.e == pytest.approx(row[name], abs=1e-4)
        assert lines.e_tot == pytest.approx(calc.e_tot + lines.e)
        if name == "flip":
            assert abs(lines.e).min() < 5e-6
        if name in ("singlet", "open"):
            assert lines.oscillator_strength() == pytest.approx(row["strengths"], abs=3e-3)
            assert lines.singles == pytest.approx(row["singles"], abs=0.01)
        else:
            assert not lines.oscillator_strength().any()


def assert_none_is_missed(calc, spin, flip, nstates):
    kind = [["singlet", "triplet"], [None, "flip"]][bool(spin)][flip]
    exact = all_roots(calc, None if spin else kind, int(kind == "flip"))[:nstates]
    found = calc.Excitations(kind).kernel(nstates)
    # A root at 0 is the square root of the minimum's error.
    assert (abs(found - exact) < np.where(abs(exact) < 1e-3, 1e-3, 2e-5)).all()


def missing_none(examples):
    @settings(max_examples=examples)
    @given(
        system=st.sampled_from(
            [("BH", "6-31g", 0), ("NN", "sto-3g", 0), ("HNH", "sto-3g", 1), ("HCH", "sto-3g", 2)]
        ),
        length=st.floats(1.0, 1.4),
        bend=st.floats(0.6, 1.3),
        flip=st.booleans(),
        nstates=st.integers(1, 8),
    )
    def test(system, length, bend, flip, nstates):
        symbols, basis, spin = system
        places = length * np.array([[0, 0, -1], [0, 0, 0], [np.sin(bend), 0, np.cos(bend)]])
        mol = molecule(list(zip(symbols, places, strict=False)), basis, spin=spin)
        calc = solve(mol.RHF(), functional="cumulant", frozen=len(symbols.strip("H")), searches=1)
        assert_none_is_missed(calc, spin, flip, nstates)

    return test


test_no_root_is_missed = missing_none(6)
test_no_root_is_missed_in_many = pytest.mark.slow(missing_none(100))


@pytest.mark.parametrize(("sites", "U", "flip", "nstates"), [(7, 6, False, 1), (6, 4, False, 4)])
def test_no_root_of_a_lattice_is_missed(sites, U, flip, nstates):
    model = hubbard(diva.lattice.chain(sites, periodic=True), U, 6)
    assert_none_is_missed(solve(model, functional="cumulant", searches=1), 0, flip, nstates)


def test_a_distant_atom_and_the_frame_change_nothing():
    alone = states(rhf(WATER, "sto-3g"))
    mol = molecule(WATER + "; He 0 0 60", {"default": "sto-3g", "He": "6-31g"})
    turned = Rotation.from_rotvec([0.3, 1.0, -0.5]).apply(mol.atom_coords()) + 2.0
    both = states(mol.set_geom_(turned, unit="bohr").RHF())
    assert both.e == pytest.approx(alone.e, abs=2e-6)
    assert both.oscillator_strength() == pytest.approx(alone.oscillator_strength(), abs=1e-4)


def test_an_unrestricted_closed_shell_has_its_singlets_and_triplets():
    mf = rhf(WATER, "sto-3g")
    singlets, triplets = (states(mf, kind).e for kind in ("singlet", "triplet"))
    assert states(mf.to_uhf(), nstates=4).e == pytest.approx(
        sorted([*singlets, *triplets])[:4], abs=2e-6
    )
    assert states(mf.to_uhf(), "flip").e == pytest.approx(triplets, abs=2e-6)
    assert states(mf, "flip").e == pytest.approx(triplets, abs=2e-6)


@pytest.mark.parametrize("spin", [1, -1])
def test_one_electron_has_its_exact_levels(spin):
    mf = molecule("H 0 0 0; H 0 0 1.1", spin=spin, charge=1).UHF()
    calc = solve(mf, functional="cumulant")
    levels = scipy.linalg.eigvalsh(mf.get_hcore(), mf.get_ovlp())
    assert calc.Excitations().kernel() == pytest.approx(levels[1:] - levels[0], abs=1e-6)
    assert calc.Excitations("flip").kernel() == pytest.approx(levels[:3] - levels[0], abs=1e-6)


@pytest.mark.parametrize("spin", [2, -2])
def test_the_flips_of_two_electrons_are_those_of_fci(spin):
    mf = molecule("H 0 0 0; H 0 0 2.2", "sto-3g", spin=spin).UHF()
    exact = fci.FCI(rhf("H 0 0 0; H 0 0 2.2", "sto-3g")).run(nroots=4).e_tot
    assert states(mf, "flip", 4).e_tot == pytest.approx(exact, abs=1e-6)


def test_a_degenerate_ground_state_has_a_root_at_zero():
    lines = states(molecule("O 0 0 0; H 0 0 0.97", spin=1).UHF(), nstates=2, frozen=1)
    assert abs(lines.e[0]) < 1e-3 < lines.e[1]


def test_a_lattice_is_the_same_with_its_integrals_written_out():
    h = diva.lattice.chain(6, periodic=True)
    eri = np.zeros((6,) * 4)
    eri[(np.arange(6),) * 4] = 2.0
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    turned = own_model(basis.T @ h @ basis, np.einsum("pqrs,pi,qj,rk,sl", eri, *[basis] * 4), 6)
    lines = states(hubbard(h, 2.0, 6), "triplet")
    assert states(turned, "triplet").e == pytest.approx(lines.e, abs=1e-5)
    exact = [fci.direct_spin1.kernel(h, eri, 6, nelec)[0] for nelec in ((3, 3), (4, 2))]
    assert lines.e[0] == pytest.approx(exact[1] - exact[0], abs=0.03)


@pytest.mark.parametrize(
    "dress",
    [
        lambda mf: mf.sfx2c1e(),
        lambda mf: qmmm.mm_charge(mf, [[0, 1, 3.0]], [0.4]),
        lambda mf: molecule("Na 0 0 0; H 0 0 1.9", "lanl2dz", ecp={"Na": "lanl2dz"}).RHF(),
    ],
    ids=["x2c", "MM charges", "ECP"],
)
def test_two_electrons_are_close_to_fci_in_any_hamiltonian(dress):
    mf = dress(molecule("He 0 0 0; H 0 0 0.8", charge=1).RHF()).run()
    exact = fci.FCI(mf, singlet=True).run(nroots=2).e_tot
    assert states(mf, nstates=1).e[0] == pytest.approx(exact[1] - exact[0], abs=4e-3)


def test_the_least_subspace_finds_the_same_roots(monkeypatch):
    mf = rhf(WATER)
    expected = states(mf, frozen=1).e
    monkeypatch.setattr(footprint, "_ROOM_PER_STATE", (3, 3))
    monkeypatch.setattr(footprint, "most_guesses", lambda states: (6, 0))
    assert states(mf, frozen=1).e == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("spin", [0, 2])
def test_the_polarisability_is_the_sum_over_all_states(spin):
    calc = solve(molecule("H 0 0 0; H 0 0.3 0.8", spin=spin).HF(), functional="cumulant")
    lines = calc.Excitations().run(nstates=99)
    dipoles = lines.transition_dipole()
    for frequency in (0.1, 0.7):
        weights = 2 * lines.e / (lines.e**2 - frequency**2)
        expected = dipoles.T * weights @ dipoles
        assert calc.polarizability(frequency) == pytest.approx(expected, rel=1e-4, abs=1e-5)


def test_the_static_polarisability_is_the_slope_of_the_dipole():
    mf = rhf("Li 0 0 0; H 0 0 1.6")

    def dipole(field):
        moved = mf.copy()
        moved.get_hcore = lambda *args: mf.get_hcore() + field * mf.mol.intor("int1e_r")[2]
        return solve(moved, functional="cumulant", conv_tol_gap=1e-8).dip_moment(unit="au")[2]

    slope = (dipole(1e-4) - dipole(-1e-4)) / 2e-4
    assert solve(mf, functional="cumulant").polarizability()[2, 2] == pytest.approx(slope, rel=1e-4)
