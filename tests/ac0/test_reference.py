"""Which minimum AC0's reference takes, and how many searches that costs."""

import io

import numpy as np
import pytest
from pyscf import diva
from scipy.spatial.transform import Rotation
from support import WATER, hubbard, molecule, rhf

from pyscf_diva.starts import high_spin

ETHANE = """C 0 0 0.765; C 0 0 -0.765; H 0 1.02 1.16; H 0.883 -0.51 1.16; H -0.883 -0.51 1.16;
H 0 -1.02 -1.16; H 0.883 0.51 -1.16; H -0.883 0.51 -1.16"""
BENT_ETHENE = """C 0 0 0.667; C 0 0 -0.667; H 0.3 0.923 1.232; H 0.2 -0.923 1.232;
H -0.4 0.923 -1.232; H 0.35 -0.923 -1.232"""


def with_hydrogens(carbons):
    """A plane hydrocarbon, from the x and y of its carbons."""
    carbons = np.pad(carbons, ((0, 0), (0, 1)))
    atoms = [("C", place) for place in carbons]
    for place in carbons:
        near = carbons[np.linalg.norm(carbons - place, axis=1) < 1.6]
        if len(near) == 3:
            outward = (place - near).sum(axis=0)
            atoms.append(("H", place + 1.084 * outward / np.linalg.norm(outward)))
    return atoms


ANGLES = np.arange(6) * np.pi / 3
HEXAGON = 1.397 * np.c_[np.sin(ANGLES), np.cos(ANGLES)]
BENZENE = with_hydrogens(HEXAGON)
NAPHTHALENE = with_hydrogens(np.vstack([HEXAGON, HEXAGON[:4] + np.array([2 * HEXAGON[1, 0], 0])]))
BUCKLED = [(name, (*place[:2], 0.1 * np.sin(k**2))) for k, (name, place) in enumerate(BENZENE)]


def shuffled(atoms, basis, seed):
    """In another frame and order."""
    generator = np.random.default_rng(seed)
    turn = Rotation.from_quat(generator.normal(size=4))
    order = generator.permutation(len(atoms))
    return molecule([(atoms[k][0], turn.apply(atoms[k][1])) for k in order], basis)


@pytest.mark.parametrize(
    ("atoms", "basis"),
    [
        pytest.param(BUCKLED, "sto-3g", id="buckled benzene"),
        pytest.param(BENZENE, "cc-pvdz", id="benzene", marks=pytest.mark.slow),
        pytest.param(NAPHTHALENE, "sto-3g", id="naphthalene", marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_a_ring_is_the_same_in_any_frame_and_order(atoms, basis):
    """π bonds stand out by their weak orbitals, and bent ones do not."""
    carbons = sum(name == "C" for name, place in atoms)
    energies = []
    for seed in range(2 if atoms is BUCKLED else 4):
        calc = diva.AC0(shuffled(atoms, basis, seed).RHF()).run()
        assert calc.converged
        pairs = calc.reference.analyze().pairs
        assert {pair.kind for pair in pairs} == {"bond"}
        weak = np.sort([pair.occupations[1] for pair in pairs])[::-1]
        assert weak[carbons // 2 - 1] > 1.5 * weak[carbons // 2]
        energies.append(calc.e_tot)
    assert np.ptp(energies) < 1e-5


def test_an_isolated_double_bond_is_a_true_minimum():
    reference = diva.AC0(rhf(BENT_ETHENE, "sto-3g")).run().reference
    free = diva.DIVA(reference._scf, diva.PairFunctional("pnof5", 1, 6)).run(start=reference)
    assert free.e_tot == pytest.approx(reference.e_tot, abs=1e-8)


@pytest.mark.parametrize("atom", [WATER, ETHANE], ids=["water", "ethane"])
def test_without_a_stretched_bond_one_search_is_all(atom, monkeypatch):
    several = diva.AC0(rhf(atom))
    several.reference.searches = 4
    assert len(several.run().reference.minima) == 4
    if atom == ETHANE:  # nor is a determinant relaxed, which would cost as much
        monkeypatch.delattr(high_spin, "Descent")
    calc = diva.AC0(rhf(atom)).run()
    assert len(calc.reference.minima) == 1
    assert calc.e_tot == pytest.approx(several.e_tot, abs=1e-6)


def test_a_broken_bond_gets_more():
    assert len(diva.AC0(rhf("Li 0 0 0; H 0 0 4", "sto-3g")).run().reference.minima) > 1


def square(length):
    ring = diva.lattice.chain(length, True)
    return np.kron(ring, np.eye(length)) + np.kron(np.eye(length), ring)


@pytest.mark.parametrize(
    ("h", "U", "nelec", "warns"),
    [(square(4), 8, 16, True), (square(4), 2, 10, False), (diva.lattice.chain(6), 8, 6, False)],
)
def test_it_warns_where_pairs_can_cover_a_lattice_in_many_ways(h, U, nelec, warns):
    calc = diva.AC0(hubbard(h, U, nelec)).set(verbose=2, stdout=io.StringIO())
    calc.reference.searches = 1
    assert ("order of the sites" in calc.run().stdout.getvalue()) == warns
