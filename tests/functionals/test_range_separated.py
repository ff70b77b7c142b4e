"""Range separation, against reference values and Kohn–Sham theory."""

import pickle
import warnings

import pytest
from pyscf import diva
from support import WATER, force_error, hubbard, molecule, rhf, solve

OH = "O 0 0 0; H 0 0 0.97"
KOHN_SHAM = "LR_HF(0.45)+GGA_X_ITYH,GGA_C_LYPR"


def coarse(mol, xc="svwn"):
    mf = mol.KS(xc=xc)
    mf.grids.level = 0
    return mf


def direct(mf):
    mf._is_mem_enough = lambda: False
    return mf


# From the prototype of tests/data, on grids of level 3.
@pytest.mark.parametrize(
    ("atom", "basis", "spin", "energy"),
    [
        (WATER, "cc-pvdz", 0, -76.22286298),
        (OH, "cc-pvdz", 1, -75.54146999),
        pytest.param("H 0 0 0; H 0 0 0.74", "cc-pvtz", 0, -1.15582738, marks=pytest.mark.slow),
        pytest.param("H 0 0 0; H 0 0 2.5", "cc-pvtz", 0, -0.92254891, marks=pytest.mark.slow),
    ],
)
def test_reference_values(atom, basis, spin, energy):
    calc = solve(molecule(atom, basis, spin=spin).HF(), functional="range-separated")
    assert calc.e_tot == pytest.approx(energy, abs=2e-5)
    assert calc.jk_builds <= (30 if spin else 20)
    assert calc.e_lower_bound is None


@pytest.mark.parametrize("kind", [lambda mf: mf, direct, lambda mf: mf.density_fit("weigend")])
@pytest.mark.parametrize("charge", [0, 1])
def test_alpha_1_is_kohn_sham_on_its_own_grid(kind, charge):
    mf = kind(coarse(molecule(WATER, "sto-3g", charge=charge, spin=charge), KOHN_SHAM)).run()
    calc = solve(
        mf, mf.get_init_guess() * 0.1 + mf.make_rdm1() * 0.9, functional=diva.RangeSeparated(1)
    )
    assert calc.e_tot == pytest.approx(mf.e_tot, abs=1e-7)


@pytest.mark.parametrize("xc", ["LDA_X_ERF,LDA_C_PW", "GGA_X_ITYH,MGGA_C_TPSS"])
@pytest.mark.parametrize(("charge", "max_memory"), [(0, 0.1), (1, 4000)])
def test_other_rungs_of_the_short_range(xc, charge, max_memory):
    mf = coarse(molecule(WATER, "sto-3g", charge=charge, spin=charge), f"LR_HF(0.3)+{xc}").run()
    calc = solve(mf, functional=diva.RangeSeparated(1, 0.3, xc), max_memory=max_memory)
    assert calc.e_tot == pytest.approx(mf.e_tot, abs=1e-7)
    assert diva.check_gradient(diva.RangeSeparated(0.6, 0.3, xc), mf) < 1e-6


@pytest.mark.parametrize(
    "options", [{"algorithm": "mono"}, {"algorithm": "multi"}, {"init_potential": "scf"}], ids=str
)
def test_every_algorithm_finds_the_minimum(options):
    mf, functional = coarse(molecule()), diva.RangeSeparated(0.55, 0.3, "LDA_X_ERF,LDA_C_PW")
    expected = solve(mf, functional=functional).e_tot
    assert solve(mf, functional=functional, **options).e_tot == pytest.approx(expected, abs=1e-7)
    assert solve(mf, functional=functional, algorithm="scaling").e_tot > expected


@pytest.mark.parametrize("kind", [lambda mf: mf, lambda mf: mf.density_fit("weigend")])
@pytest.mark.parametrize("spin", [0, 1])
def test_forces(kind, spin):
    mf = kind(coarse(molecule("He 0 0 0; H 0.2 0 0.9", charge=1 - spin, spin=spin)))
    assert force_error(solve(mf, functional="range-separated", searches=1)) < 2e-6


def test_the_gradient_and_a_chkfile(tmp_path):
    mf, path = coarse(molecule()), str(tmp_path / "run.chk")
    functional = pickle.loads(pickle.dumps(diva.RangeSeparated(omega=0.3)))
    assert diva.check_gradient(functional, mf) < 1e-6
    calc = solve(mf, functional=functional, chkfile=path)
    loaded = diva.DIVA(mf).update_from_chk(path)
    assert loaded.nuc_grad_method().kernel() == pytest.approx(calc.nuc_grad_method().kernel())


def test_refusals():
    with pytest.warns(UserWarning, match="counts twice"):
        diva.RangeSeparated(xc="pbe")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        diva.RangeSeparated()
    with pytest.raises(NotImplementedError, match="lattice"):
        solve(hubbard(diva.lattice.chain(4), 4, 4), functional="range-separated")
    with pytest.raises(NotImplementedError, match="two-particle"):
        solve(coarse(rhf().mol), functional="range-separated").make_rdm2()
    for options, message in [
        ({"omega": 0}, "positive"),
        ({"alpha": 2}, "between"),
        ({"xc": "nonsense"}, "does not know"),
        ({"xc": "b3lyp"}, "semilocal"),
        ({"xc": KOHN_SHAM}, "semilocal"),
    ]:
        with pytest.raises(ValueError, match=message):
            diva.RangeSeparated(**options)
