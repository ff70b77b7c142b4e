"""What was written against the released commit 271198e, or stored with it, still works."""

import json
import pickle
import runpy
import shutil

import numpy as np
import pytest
from pyscf import diva
from support import DATA, entry, example_output, rhf, scripts_in, solve

RELEASE = DATA / "271198e"
CASES = runpy.run_path(str(RELEASE / "write.py"))["CASES"]
EXPECTED = json.loads((RELEASE / "expected.json").read_text())
PRINTED = {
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
    "sweep.py": "U = 4.0: -5.174385, converged: True",
}


@pytest.fixture
def stored():
    pytest.importorskip("numpy", minversion="1.26.1", reason="the pickles are of NumPy 2")
    return pickle.loads((RELEASE / "objects.pickle").read_bytes())


@pytest.mark.parametrize("script", scripts_in(RELEASE / "examples", ["sweep.py"]))
def test_its_examples_run_unchanged(script, tmp_path):
    assert PRINTED[script] in example_output(RELEASE / "examples" / script, tmp_path)


@pytest.mark.slow
def test_its_figures_of_the_paper(tmp_path):
    # They look for reference values in the checkout around them.
    shutil.copytree(RELEASE / "examples", tmp_path / "examples")
    shutil.copytree(DATA, tmp_path / "tests" / "data")
    example_output(tmp_path / "examples" / "paper" / "figures.py", tmp_path, "--small")
    assert len(list(tmp_path.glob("figures/*.png"))) == 7


@pytest.mark.parametrize("name", CASES)
def test_its_chkfiles_open_whole(name):
    make, options = CASES[name]
    calc = diva.DIVA(make()).set(**options).update_from_chk(RELEASE / f"{name}.chk")
    for key, value in EXPECTED[name].items():
        if value is None or isinstance(value, str):
            assert getattr(calc, key) == value, key
        else:
            assert getattr(calc, key) == pytest.approx(np.array(value), abs=1e-7), key
    assert calc.history[-1].e_tot == calc.e_tot
    assert calc.kernel(calc.make_rdm1()) <= EXPECTED[name]["e_tot"] + 1e-7


def test_its_pickled_records(stored):
    row = entry("H2 1.0")
    for record in (stored["history"][0], stored["site_functional"], stored["interpolation"]):
        assert record["e_tot"] == pytest.approx(row["e_tot"], abs=1e-7)
    assert stored["history"][0].inner[-1].gap < 1e-4
    assert stored["pks"].mo_energy[0] == pytest.approx(row["mu"], abs=1e-4)
    assert stored["analysis"].e_nuc == pytest.approx(rhf().energy_nuc())


def test_its_pickled_functional(stored):
    assert stored["power"].alpha == 0.6
    expected = solve(rhf(), functional=diva.Power(0.6)).e_tot
    assert solve(rhf(), functional=stored["power"]).e_tot == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "sites", "nelec"), [("lattice", 6, 6), ("open_lattice", 5, 3), ("fresh_lattice", 6, 6)]
)
def test_its_pickled_lattices(stored, name, sites, nelec):
    fresh = diva.lattice.hubbard(diva.lattice.chain(sites), 4.0, nelec).set(verbose=0)
    assert stored[name].U == 4
    assert solve(stored[name]).e_tot == pytest.approx(solve(fresh).e_tot, abs=1e-8)


def test_its_pickled_calculation(stored):
    calc, expected = stored["calculation"], EXPECTED["tows_pastor"]
    assert calc.v_hxc == pytest.approx(expected["v_hxc"], abs=1e-7)
    assert calc.kernel() == pytest.approx(expected["e_tot"], abs=1e-7)
