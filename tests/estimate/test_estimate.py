"""The best estimate: its parts, its invariances, and what it refuses."""

import io
import json
import pickle

import crystals
import pytest
from pyscf import df, diva, mp, qmmm
from scipy.spatial.transform import Rotation
from support import ROOT, WATER, hubbard, molecule, rhf, solve

SPECIES = json.loads((ROOT / "benchmarks/accuracy/data/estimates.json").read_text())["species"]
QUICK = ("W4-11_h", "W4-11_c", "W4-11_bh")
BASIS = {"default": "cc-pvtz", "S": "cc-pv(t+d)z", "Cl": "cc-pv(t+d)z"}
BH = "B 0 0 0; H 0 0 1.23"


def estimate(mf):
    return diva.DIVA(mf, "cumulant").set_frozen().set(chkfile=None).best_estimate()


def parts(found):
    return [found[key] for key in found.keys()]  # noqa: SIM118


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in SPECIES]
)
def test_reference_values(name):
    row = SPECIES[name]
    found = estimate(molecule(**row["mol"], basis=BASIS).HF())
    assert found.e_triples == pytest.approx(row["triples"], abs=5e-5)
    for part in ("functional", "short_range", "relaxation", "core"):
        assert found[f"e_{part}"] == pytest.approx(row[part], abs=4e-4)
    assert found.e_tot == pytest.approx(sum(parts(found)[1:]), abs=1e-12)
    assert pickle.loads(pickle.dumps(found)) == found


def test_it_is_size_consistent_and_the_same_in_any_frame_and_for_either_spin_treatment():
    alone = estimate(rhf(BH))
    assert parts(estimate(molecule(BH).UHF())) == pytest.approx(parts(alone), abs=1e-6)
    mol = molecule(BH + "; H 0 0 50", spin=1)
    mol.set_geom_(Rotation.from_rotvec([0.3, 1, -0.5]).apply(mol.atom_coords()), unit="bohr")
    atom = estimate(molecule("H", spin=1).UHF())
    assert estimate(mol.ROHF()).e_tot == pytest.approx(alone.e_tot + atom.e_tot, abs=1e-5)


def test_fitted_integrals_cartesian_functions_and_ghosts():
    exact = parts(estimate(rhf(BH)))
    assert parts(estimate(molecule(BH).RHF().density_fit())) == pytest.approx(exact, abs=2e-4)
    assert parts(estimate(molecule(BH + "; ghost-C 0 0 30").RHF())) == pytest.approx(
        exact, abs=1e-5
    )
    # The further functions gain a few Cartesian ones.
    assert parts(estimate(molecule(BH, cart=True).RHF())) == pytest.approx(exact, abs=5e-4)


def test_the_core_is_pyscfs_fitted_mp2():
    large = molecule("O 0 0 0; H 0 0 0.97", {"O": "cc-pwcvtz", "H": "cc-pvtz"}, spin=1)
    mf = large.UHF().density_fit("def2-universal-jkfit").run()
    mf.with_df = df.DF(large, df.aug_etb(large, 2.3))
    expected = mp.MP2(mf).run().e_corr - mp.MP2(mf, frozen=1).run().e_corr
    assert estimate(molecule(large.atom, spin=1).UHF()).e_core == pytest.approx(expected, abs=5e-6)


def test_what_was_dropped_is_what_mp2_gains_from_it():
    mf = rhf(BH, "cc-pvdz")
    whole = mp.MP2(mf, frozen=1).run()
    frozen, orbitals = whole.make_fno(nvir_act=9)
    expected = whole.e_corr - mp.MP2(mf, frozen=frozen, mo_coeff=orbitals).run().e_corr
    for each in (mf, mf.to_uhf()):
        found = diva.DIVA(each, "cumulant", frozen=frozen, mo_coeff=orbitals).best_estimate()
        assert found.e_dropped == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("mol", "words"),
    [
        ({"atom": "H 0 0 0; H 0 0 0.74", "basis": "sto-3g"}, "minimal"),
        ({"atom": "F", "charge": -1}, "diffuse"),
        ({"atom": "H 0 0 0; H 0 0 2.5"}, "bond is broken"),
        ({"atom": "F", "charge": -1, "basis": "6-31+g"}, None),
    ],
)
def test_warnings(mol, words):
    calc = diva.DIVA(molecule(**mol).RHF(), "cumulant").set_frozen().run(searches=1)
    calc.set(verbose=3, stdout=io.StringIO()).best_estimate()
    log = calc.stdout.getvalue()
    assert words in log if words else "WARN" not in log
    assert "e_short_range" in log


@pytest.mark.parametrize(
    ("mf", "words"),
    [
        (lambda: hubbard(diva.lattice.chain(2), 1.0, 2), "lattice"),
        (lambda: crystals.plane_waves().RHF(), "crystal"),
        (lambda: molecule("Xe", "def2-svp", ecp="def2-svp").RHF(), "ECP"),
        (lambda: molecule("Xe", "3-21g").RHF(), "Xe: beyond krypton"),
        (lambda: molecule().RHF().sfx2c1e(), "x2c"),
        (lambda: molecule().RHF().PCM(), "solvent"),
        (lambda: qmmm.mm_charge(molecule().RHF(), [[0, 0, 3.0]], [1.0]), "MM charges"),
    ],
)
def test_what_is_not_defined_is_refused_before_any_run(mf, words):
    calc = diva.DIVA(mf(), "cumulant")
    with pytest.raises(NotImplementedError, match=words):
        calc.best_estimate()
    assert calc.e_tot is None


@pytest.mark.parametrize("frozen", [None, 2, [1], [0, 2]])
def test_it_needs_the_chemical_core_frozen(frozen):
    with pytest.raises(ValueError, match="set_frozen"):
        diva.DIVA(rhf(WATER), "cumulant", frozen=frozen).best_estimate()


def test_other_functionals_point_to_the_cumulant():
    with pytest.raises(NotImplementedError, match='Use "cumulant"'):
        solve(rhf()).best_estimate()
