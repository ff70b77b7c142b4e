"""Every example runs, and prints what it should."""

import subprocess
import sys

import pytest
from support import ROOT

SWEEP = "U = 4.0: -5.174385, converged: True"
EXPECTED = {
    "active_space.py": "CASSCF energy = -108.8482",
    "geometry.py": "bond length: 0.7522 Å",
    "hubbard.py": "FCI         -4.235807",
    "interpolation.py": "orbitals (0, 1): weight 0.85",
    "molecules.py": "-76.4118545",
    "natural_fcidump.py": "from the molecule -76.26640483, from the file -76.26640483",
    "open_shell.py": "converged DIVA energy = -75.793564",
    "orbital_files.py": "wrote water.molden",
    "own_functional.py": "FastCsanyiArias: -1.005703",
    "pictures.py": "\nconverged DIVA energy",
    "restart.py": "final: -8.05688072 (converged)",
    "site_functional.py": "1.0   1.17157",
    "sweep.py": SWEEP,
}


def output(folder, script, *arguments):
    command = [sys.executable, "-X", "utf8", ROOT / "examples" / script, *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("script", sorted(path.name for path in (ROOT / "examples").glob("*.py")))
def test_example(script, tmp_path):
    assert EXPECTED[script] in output(tmp_path, script)


def test_the_sweep_on_dask(tmp_path):
    assert SWEEP in output(tmp_path, "sweep.py", "--dask")


def test_the_papers_figures(tmp_path):
    output(tmp_path, "paper/figures.py", "--small")
    assert len(list(tmp_path.glob("figures/*.png"))) == 7
    assert "converged,1,-1.133746243" in (tmp_path / "figures" / "5_h2_curve.csv").read_text()
