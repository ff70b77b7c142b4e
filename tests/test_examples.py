"""Every example runs, and prints what it should."""

import pytest
from support import ROOT, example_output

EXAMPLES = ROOT / "examples"
SWEEP = "U = 4.0: -5.174385, converged: True"
EXPECTED = {
    "active_space.py": "CASSCF energy = -108.8482",
    "dissociation.py": "GNOF          rises by 0.3",
    "exact_potential.py": "pnof7        misses the exact V_xc by 0.",
    "working_day.py": "H2 vibrates at 43",
    "geometry.py": "bond length: 0.7522 Å",
    "hubbard.py": "FCI         -4.235807",
    "interpolation.py": "orbitals (0, 1): weight 0.85",
    "molecules.py": "-76.4118545",
    "natural_fcidump.py": "from the molecule -76.26640483, from the file -76.26640483",
    "open_shell.py": "converged DIVA energy = -75.793564",
    "orbital_files.py": "wrote water.molden",
    "own_functional.py": "by orbitals: -1.005703",
    "pictures.py": "\nconverged DIVA energy",
    "restart.py": "final: -8.05688072 (converged)",
    "site_functional.py": "1.0   1.17157",
    "sweep.py": SWEEP,
}


@pytest.mark.parametrize("script", sorted(path.name for path in EXAMPLES.glob("*.py")))
def test_example(script, tmp_path):
    assert EXPECTED[script] in example_output(EXAMPLES / script, tmp_path)


def test_the_sweep_on_dask(tmp_path):
    assert SWEEP in example_output(EXAMPLES / "sweep.py", tmp_path, "--dask")


def test_the_papers_figures(tmp_path):
    example_output(EXAMPLES / "paper" / "figures.py", tmp_path, "--small")
    assert len(list(tmp_path.glob("figures/*.png"))) == 7
    assert "converged,1,-1.133746243" in (tmp_path / "figures" / "5_h2_curve.csv").read_text(
        "utf-8"
    )
