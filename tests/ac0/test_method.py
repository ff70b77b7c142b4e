"""``diva.AC0`` behaves as PySCF's MP2 does."""

import io
import json
import pickle

import numpy as np
import pytest
from pyscf import diva, gto
from pyscf.geomopt.geometric_solver import optimize
from support import DATA, WATER, hubbard, molecule, rhf, solve

from pyscf_diva import memory

LIH = "Li 0 0 0; H 0 0 1.6"


def quick(mf, **options):
    calc = diva.AC0(mf).set(**options)
    calc.reference.searches = 1
    return calc


def test_the_log_the_options_and_a_pickle():
    calc = quick(rhf(WATER), verbose=4, stdout=io.StringIO())
    assert (calc.e_tot, calc.converged, repr(calc)) == (None, False, "<AC0: not run>")
    energy, recoupling = calc.kernel(), calc.e_recoupling
    for line in ("recoupling = True", "converged DIVA energy", "\nconverged AC0 energy = -76.1"):
        assert line in calc.stdout.getvalue()
    assert len(calc.reference.minima) == 1
    assert pickle.loads(pickle.dumps(calc)).kernel() == pytest.approx(energy, abs=1e-9)
    assert calc.run(recoupling=False).e_tot == pytest.approx(energy - recoupling, abs=1e-12)
    assert calc.stdout.getvalue().count("DIVA energy") == 1


def test_frozen_leaves_the_reference_as_it_is():
    whole = quick(rhf(WATER)).run()
    valence = quick(rhf(WATER)).set_frozen().run()
    assert valence.frozen == 1
    assert valence.reference.e_tot == pytest.approx(whole.reference.e_tot, abs=1e-9)
    assert 5e-4 < valence.e_corr - whole.e_corr < 2e-3


def test_more_than_the_chemical_core_can_be_frozen():
    calc = quick(rhf(LIH)).run()
    assert len(calc.reference.pairs) == 2
    assert len(calc.run(frozen=1).reference.pairs) == 1
    assert len(calc.run(frozen=None).reference.pairs) == 2


def test_the_core_is_unpaired_also_where_it_would_gain_more():
    tight = {"F": [*gto.load("6-31g", "F"), [0, [12.0, 1.0]], [1, [50.0, 1.0]]], "H": "6-31g"}
    calc = diva.AC0(molecule("F 0 0 0; H 0 0 0.92", tight).RHF()).run()
    assert sorted(pair.kind for pair in calc.reference.analyze().pairs) == ["bond"] + 3 * [
        "lone pair"
    ]


def test_a_given_reference_stays_as_it_was():
    reference = solve(rhf(), functional=diva.PairFunctional("pnof5", 1))
    energy = reference.e_tot
    calc = diva.AC0(reference).run()
    assert calc.reference is reference
    calc.as_scanner()("H 0 0 0; H 0 0 2")
    assert calc.reset(molecule(LIH)).e_tot is None
    assert calc.kernel() < -7.9
    assert (reference.e_tot, reference.mol) == (energy, rhf().mol)


def test_an_unconverged_reference():
    calc = quick(rhf(WATER), verbose=2, stdout=io.StringIO())
    calc.reference.max_cycle = 1
    assert not calc.run().converged
    assert "AC0 not converged" in calc.stdout.getvalue()


def test_it_says_that_the_solvent_is_fixed():
    calc = quick(molecule().RHF().PCM(), verbose=3, stdout=io.StringIO()).run()
    assert "keeps the solvent's field fixed" in calc.stdout.getvalue()


def test_a_scanner_and_a_scan_equal_fresh_runs():
    geometries = [f"Li 0 0 0; H 0 0 {distance}" for distance in (1.6, 2.0, 3.5)]
    fresh = [quick(rhf(atom), frozen=1).kernel() for atom in geometries]
    calc = quick(molecule(LIH).RHF(), frozen=1)
    assert list(map(calc.as_scanner(), geometries)) == pytest.approx(fresh, abs=1e-6)
    assert diva.scan(calc, geometries).e_tot == pytest.approx(fresh, abs=1e-6)
    assert (calc.e_tot, calc.reference.e_tot) == (None, None)


@pytest.mark.slow
def test_the_curve_of_n2_is_nearly_parallel_to_fcis():
    row = json.loads((DATA / "curves.json").read_text())["N2"]
    geometries = [f"N 0 0 0; N 0 0 {distance}" for distance in row["distance"]]
    curve = diva.scan(diva.AC0(molecule(geometries[0]).RHF()), geometries)
    assert np.ptp(curve.e_tot - row["energy"]) == pytest.approx(0.026, abs=2e-3)


@pytest.mark.slow
def test_finite_differences_give_forces_and_a_geometry():
    pytest.importorskip("pyscf.tools.finite_diff")
    calc = quick(molecule("H 0 0 0; H 0 0 0.76").RHF())
    up, down = (quick(rhf(f"H 0 0 0; H 0 0 {r}")).kernel() for r in (0.761, 0.759))
    slope = (up - down) / 0.002 * gto.param.BOHR
    assert calc.nuc_grad_method().kernel()[1] == pytest.approx([0, 0, slope], abs=2e-5)
    first, second = optimize(calc).atom_coords(unit="Angstrom")
    bond = np.linalg.norm(first - second)
    energies = [quick(rhf(f"H 0 0 0; H 0 0 {bond + move}")).kernel() for move in (-1e-3, 0, 1e-3)]
    assert np.argmin(energies) == 1


@pytest.mark.parametrize("functional", ["gnof", "pnof7", "muller", "gu"])
def test_any_other_functional_would_count_twice(functional):
    with pytest.raises(ValueError, match=r"count twice.*diva.AC0\(mf\)"):
        diva.AC0(diva.DIVA(rhf(), functional))
    calc = diva.AC0(rhf())
    calc.reference.functional = functional
    with pytest.raises(ValueError, match="count twice"):
        calc.kernel()


def test_other_refusals(monkeypatch):
    with pytest.raises(TypeError, match="mean field or a PNOF5"):
        diva.AC0(molecule())
    with pytest.raises(TypeError, match="True or False"):
        diva.AC0(rhf()).run(recoupling="no")
    with pytest.raises(ValueError, match="belong to a pair"):
        diva.AC0(solve(rhf(LIH), functional="pnof5", searches=1), frozen=1).run()
    with pytest.raises(ValueError, match="0 to 3"):
        diva.AC0(rhf(), frozen=[7]).run()
    with pytest.raises(NotImplementedError, match="is a model"):
        diva.AC0(hubbard(diva.lattice.chain(2), 4, 2)).as_scanner()
    calc = quick(rhf()).run()
    monkeypatch.setattr(memory, "_ORBITAL_ALLOWANCE", 0)
    with pytest.raises(MemoryError, match="AC0 needs"):
        diva.AC0(calc.reference).run(max_memory=1e-3)


def test_freezing_one_orbital_of_a_pair_removes_no_pairs():
    with pytest.raises(ValueError, match="belong to a pair"):
        diva.AC0(rhf(WATER), frozen=[0, 3]).run()
