"""Range separation, against reference values and Kohn–Sham theory."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pytest
from pyscf import dft, diva
from support import WATER, force_error, hubbard, molecule, rhf, solve

OH = "O 0 0 0; H 0 0 0.97"
CH = "C 0 0 0; H 0 0 1.12"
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


@pytest.mark.parametrize("charge", [0, 1])
def test_forces_stay_within_max_memory(charge):
    mol = molecule("He 0 0 0; H 0.2 0 0.9", "cc-pvdz", charge=charge, spin=1 - charge)
    mf = coarse(mol, KOHN_SHAM)
    mf.grids.level = 2
    expected = mf.run(conv_tol=1e-11).nuc_grad_method().set(grid_response=True).kernel()
    calc = solve(mf, functional=diva.RangeSeparated(1), max_memory=3)
    tracemalloc.start()
    try:
        gradient = calc.nuc_grad_method().kernel()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 3e6
    assert gradient == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "atom", [CH, pytest.param("C 0 0 0; H 0.64 0.51 0.7645", marks=pytest.mark.slow)]
)
def test_a_radical_does_not_explore_the_error_of_the_grid(atom):
    calc = solve(molecule(atom, "6-31g", spin=1).HF(), functional="range-separated")
    assert calc.jk_builds <= 30
    assert len(calc.minima) == 2


def turned_atom(symbol, spin, seed):
    """A mean field on a coarse grid, and a start whose p orbitals point anywhere."""
    mol = molecule(symbol, "6-31g", spin=spin)
    turn = mol.ao_rotation_matrix(np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0])
    return coarse(mol), turn @ mol.HF().run().make_rdm1() @ turn.T


@pytest.mark.parametrize(("symbol", "spin"), [("C", 0), ("C", 2), ("F", 1)])
@pytest.mark.slow
def test_an_atom_finds_its_orientation_on_a_coarse_grid(symbol, spin):
    starts = [turned_atom(symbol, spin, seed) for seed in (4, 6, 8)]
    energies = [solve(*start, functional="range-separated", searches=1).e_tot for start in starts]
    assert np.ptp(energies) < 1e-5


@pytest.mark.slow
def test_an_atom_with_several_minima_on_the_grid():
    for seed in (4, 6, 8):
        mf, start = turned_atom("O", 0, seed)
        calc = solve(mf, start, functional="range-separated", searches=1)
        again = solve(mf, calc.make_rdm1(), functional="range-separated", searches=1)
        assert again.e_tot == pytest.approx(calc.e_tot, abs=1e-8)


def test_a_start_next_to_the_minimum_is_not_taken_for_it():
    mf = coarse(molecule("H 0 0 0; H 0 0 1.4"))
    options = {"functional": diva.RangeSeparated(0.9), "searches": 1}
    expected = solve(mf, mf.mol.RHF().run().make_rdm1(), **options).e_tot
    assert solve(mf, **options).e_tot == pytest.approx(expected, abs=1e-8)


def test_the_check_still_leaves_a_saddle():
    mf = coarse(molecule("H 0 0 0; H 0 0 3", "6-31g"))
    unrestricted = mf.to_uks()
    restricted = solve(mf, functional=diva.RangeSeparated(0.9))
    half = restricted.make_rdm1() / 2
    calc = solve(unrestricted, np.array([half, half]), functional=diva.RangeSeparated(0.9))
    atom = solve(coarse(molecule("H", "6-31g", spin=1)), functional=diva.RangeSeparated(0.9))
    assert calc.e_tot == pytest.approx(2 * atom.e_tot, abs=3e-3)
    assert calc.e_tot < restricted.e_tot - 0.05


@pytest.mark.parametrize(
    "xc",
    [
        "LDA_X_ERF,LDA_C_PMGB06",
        "LDA_X_ERF,LDA_C_PW_MOD - LDA_C_PMGB06",
        "GGA_X_PBE_ERF_GWS,GGA_C_PBE_ERF_GWS",
        "0.5*GGA_X_HJS_PBE + 0.5*GGA_X_WPBEH,PBE",
    ],
)
def test_terms_with_different_default_omegas(xc):
    mf = coarse(molecule(), f"LR_HF(0.4)+{xc}").run()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        functional = diva.RangeSeparated(1, 0.4, xc)
    assert solve(mf, functional=functional).e_tot == pytest.approx(mf.e_tot, abs=1e-7)


@pytest.mark.parametrize(
    ("xc", "message"),
    [
        ("B88,GGA_C_LYPR", "GGA_X_B88 acts at the full range.* counts twice"),
        ("GGA_X_ITYH + 0.1*LDA_X,LYP", "counts twice"),
        ("GGA_X_B86,GGA_C_LYPR", "counts twice"),  # its parameter omega is no range
        ("MGGA_X_M11_L,", "counts twice"),  # it has a part of each range
        ("GGA_XC_HCTH_93", "counts twice"),
        ("GGA_X_SFAT,GGA_C_LYPR", "Yukawa"),
        ("LDA_X_YUKAWA,LDA_C_PW", "Yukawa"),
        ("LDA_X_ERF + GGA_X_SFAT_PBE,", "Yukawa"),
        ("GGA_X_ITYH,LYP-D3BJ", "dispersion"),
    ],
)
def test_a_term_that_does_not_fit(xc, message):
    with pytest.warns(UserWarning, match=message):
        diva.RangeSeparated(xc=xc)


def test_correlation_that_keeps_its_own_omega():
    def energy(omega):
        return dft.numint.NumInt().eval_xc_eff("LDA_C_PW_ERF", np.ones(1), 0, omega)[0]

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        diva.RangeSeparated(omega=0.5, xc="LDA_X_ERF,LDA_C_PW_ERF")
        assert not caught
        diva.RangeSeparated(omega=0.3, xc="LDA_X_ERF,LDA_C_PW_ERF")
    assert len(caught) == int(energy(0.3)[0] == energy(0.5)[0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "xc", [",LYP", ",GGA_C_LYPR", "GGA_X_ITYH_OPTX", "GGA_X_HJS_B88,LYP", "LDA_X_ERF + 0*B88,VWN"]
)
def test_terms_that_fit(xc):
    diva.RangeSeparated(xc=xc)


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
        ({"xc": "LDA_X_ERF + HYB_GGA_XC_CAMY_B3LYP"}, "semilocal"),
        ({"xc": "SR_HF(0.3) + LDA_X_ERF,LDA_C_PMGB06"}, "semilocal"),
        ({"xc": "GGA_X_LB,LYP"}, "semilocal"),
        ({"xc": ""}, "semilocal"),
        ({"xc": "99999"}, "does not know"),
        ({"xc": None}, "does not know"),
    ]:
        with pytest.raises(ValueError, match=message):
            diva.RangeSeparated(**options)
