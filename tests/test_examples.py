"""Every example runs, and prints what it should."""

import io
import runpy
import subprocess
import sys
from contextlib import redirect_stdout

import numpy as np
import pytest
from pyscf import lib
from support import ROOT

EXAMPLES = ROOT / "examples"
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


def in_a_process(script, *arguments):
    command = [sys.executable, EXAMPLES / script, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def run(tmp_path, monkeypatch):
    """In this process, which saves PySCF's import."""

    def output(script, *arguments):
        text, path = io.StringIO(), EXAMPLES / script
        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend(path.parent)
        monkeypatch.setattr(sys, "argv", [script, *arguments])
        monkeypatch.setattr(lib.StreamObject, "stdout", text)
        with redirect_stdout(text), np.printoptions():
            runpy.run_path(str(path), run_name="__main__")
        return text.getvalue()

    return output


@pytest.mark.parametrize("script", sorted(path.name for path in EXAMPLES.glob("*.py")))
def test_example(script, run):
    assert EXPECTED[script] in (in_a_process if script == "sweep.py" else run)(script)


def test_the_sweep_on_dask():
    assert SWEEP in in_a_process("sweep.py", "--dask")


def test_the_papers_figures(run, tmp_path):
    run("paper/figures.py", "--small")
    assert len(list(tmp_path.glob("figures/*.png"))) == 7
    assert "converged,1,-1.133746243" in (tmp_path / "figures" / "5_h2_curve.csv").read_text(
        "utf-8"
    )
