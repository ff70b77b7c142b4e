"""Every example runs, and prints what it should."""

import numpy as np
import pytest
import scipy.optimize
from pyscf import diva, fci
from support import ROOT, example_output, hubbard, onsite_eri, scripts_in, solve

EXAMPLES = ROOT / "examples"
SLOW = ("crystal.py", "states.py", "transition_state.py", "enthalpy.py", "kohn_sham.py")
SLOW += ("sweep.py", "frequencies.py", "dissociation.py", "exact_potential.py")
SWEEP = "U = 4.0: -5.174385, converged: True"
# The errors in V_xc on the chain in a trap, which a test below derives by another route.
V_XC_ERRORS = {"muller": 0.24, "tows-pastor": 0.33, "pnof7": 0.21, "cumulant": 0.03}
EXPECTED = {
    "active_space.py": "6 electrons in 6 orbitals\nNEVPT2 energy = -108.8388",
    "crystal.py": "steps by 1.53\n2.0 Å: -0.4840 Eh for each atom, and n(k) steps by 0.44",
    "dissociation.py": "cumulant         3.9   4.4  -0.4  11.3\nAC0              5.1  15.8",
    "exact_potential.py": "".join(
        f"{name:12} misses the exact V_xc by {error:.2f}\n" for name, error in V_XC_ERRORS.items()
    ),
    "enthalpy.py": "ΔH(298 K) = -20.0",
    "exchange_coupling.py": "2J = -4828 /cm\n1.625 Å: 2J = -541 /cm\n  2.0 Å: 2J = -51 /cm",
    "kohn_sham.py": "E_xc = -2.17, and with FCI -2.17\n7 bohr: E_xc = -2.06, and with FCI -2.06",
    "spectrum.py": "1     A2  0.14",
    "tour.py": "best estimate  -76.4",
    "working_day.py": "H2 vibrates at 43",
    "frequencies.py": "largest force: 0.0000 Eh/bohr\nfrequencies in 1/cm: [1670.",
    "geometry.py": "bond length: 0.7463 Å",
    "hubbard.py": "FCI         -4.235807",
    "interpolation.py": "orbitals (0, 1): weight 0.85",
    "magnet.py": " 4          -0.8407             0.1187            0.2830",
    "molecules.py": "cumulant energy     -76.24114",
    "natural_fcidump.py": "from the molecule -76.26640483, from the file -76.26640483",
    "natural_orbitals.py": "35 of 58 orbitals are active\nE = -76.3217, and -76.3278",
    "open_shell.py": "converged DIVA energy = -75.793564",
    "orbital_files.py": "wrote water.molden",
    "own_functional.py": "by orbitals: -1.005703",
    "pictures.py": "\nconverged DIVA energy",
    "restart.py": "final: -8.05688072 (converged)",
    "site_functional.py": "1.0   1.17157",
    "states.py": "<S^2> = 0.750\nThe second lies 1.6",
    "sweep.py": SWEEP,
    "transition_state.py": "barrier: 10.2 kcal/mol",
}


@pytest.mark.parametrize("script", scripts_in(EXAMPLES, SLOW))
def test_example(script, tmp_path):
    assert EXPECTED[script] in example_output(EXAMPLES / script, tmp_path)


def plain_v_xc(h, U, site_occ):
    """V_xc up to a constant, from a root of n[v] − n for a closed shell, with v_0 = 0."""
    pairs = round(site_occ.sum() / 2)

    def excess(potential):
        occupied = np.linalg.eigh(h + np.diag([0, *potential]))[1][:, :pairs]
        return (2 * (occupied**2).sum(axis=1) - site_occ)[1:]

    found = scipy.optimize.root(excess, np.zeros(len(h) - 1))
    assert found.success
    return np.array([0, *found.x]) - U * site_occ / 2


@pytest.mark.parametrize("functional", V_XC_ERRORS)
def test_the_printed_errors_in_v_xc_follow_from_the_site_occupations(functional):
    """FCI in the basis of the sites and SciPy's root finder stand in for DIVA's inversion."""
    h = diva.lattice.chain(8) + np.diag(0.15 * (np.arange(8) - 3) ** 2)
    _, state = fci.direct_spin1.kernel(h, onsite_eri(4.0, 8), 8, 6, max_cycle=200)
    exact = fci.direct_spin1.make_rdm1(state, 8, 6).diagonal()
    approximate = solve(hubbard(h, 4.0, 6), functional=functional).site_occ
    difference = plain_v_xc(h, 4.0, approximate) - plain_v_xc(h, 4.0, exact)
    difference -= np.average(difference, weights=exact)
    error = np.sqrt(np.average(difference**2, weights=exact))
    assert error == pytest.approx(V_XC_ERRORS[functional], abs=0.005)


@pytest.mark.slow
def test_the_sweep_on_dask(tmp_path):
    assert SWEEP in example_output(EXAMPLES / "sweep.py", tmp_path, "--dask")


@pytest.mark.slow
def test_the_papers_figures(tmp_path):
    example_output(EXAMPLES / "paper" / "figures.py", tmp_path, "--small")
    assert len(list(tmp_path.glob("figures/*.png"))) == 7
    assert "converged,1,-1.133746243" in (tmp_path / "figures" / "5_h2_curve.csv").read_text(
        "utf-8"
    )
