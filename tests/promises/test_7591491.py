"""What was written against the released commit 7591491, or stored with it, still works."""

import json
import pickle
import runpy
import shutil

import numpy as np
import pytest
from pyscf import diva
from support import DATA, example_output

RELEASE = DATA / "7591491"
WRITER = runpy.run_path(str(RELEASE / "write.py"))
EXPECTED = json.loads((RELEASE / "expected.json").read_text())
# Its other examples are those of earlier releases, letter for letter.
PRINTED = {
    "dissociation.py": "cumulant         3.9   4.4  -0.4  11.3\nAC0              5.1  15.8",
    "exact_potential.py": "cumulant     misses the exact V_xc by 0.03",
    "magnet.py": " 4          -0.8407             0.1187            0.2830",
    "molecules.py": "cumulant energy     -76.24114",
    "transition_state.py": "barrier: 10.2 kcal/mol",
}


@pytest.fixture
def stored():
    pytest.importorskip("numpy", minversion="1.26.1", reason="the pickles are of NumPy 2")
    return pickle.loads((RELEASE / "objects.pickle").read_bytes())


def assert_whole(calc, name):
    found = WRITER["answers"](calc)
    for key, value in EXPECTED[name].items():
        assert np.array(found[key]) == pytest.approx(np.array(value), abs=2e-6), key
    assert calc.kernel(calc.make_rdm1()) == pytest.approx(EXPECTED[name]["e_tot"], abs=1e-7)
    assert calc.converged


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(path.name for path in RELEASE.glob("examples/*.py")))
def test_its_examples_run_unchanged(script, tmp_path):
    assert PRINTED[script] in example_output(RELEASE / "examples" / script, tmp_path)


@pytest.mark.slow
def test_its_figures_of_the_paper(tmp_path):
    # Only ring.py has changed. They look for reference values in the checkout around them.
    for release in (DATA / "271198e", RELEASE):
        shutil.copytree(release / "examples", tmp_path / "examples", dirs_exist_ok=True)
    shutil.copytree(DATA, tmp_path / "tests" / "data")
    example_output(tmp_path / "examples" / "paper" / "figures.py", tmp_path, "--small")
    assert len(list(tmp_path.glob("figures/*.png"))) == 7


@pytest.mark.parametrize("name", WRITER["CASES"])
def test_its_chkfiles_open_whole(name):
    make, options = WRITER["CASES"][name]
    calc = diva.DIVA(make()).set(**options).update_from_chk(RELEASE / f"{name}.chk")
    assert_whole(calc, name)


@pytest.mark.parametrize("name", WRITER["CASES"])
def test_its_pickled_calculations_open_whole(stored, name):
    assert_whole(pickle.loads(stored["calculations"][name]), name)


@pytest.mark.parametrize("name", WRITER["CASES"])
def test_its_pickled_calculations_that_had_not_run_do_so(stored, name):
    calc = pickle.loads(stored["fresh"][name])
    assert calc.e_tot is None
    assert calc.kernel() == pytest.approx(EXPECTED[name]["e_tot"], abs=1e-6)
    assert calc.converged


def test_its_pickled_curve(stored):
    for key, value in EXPECTED["curve"].items():
        assert np.array(getattr(stored["curve"], key)) == pytest.approx(np.array(value), abs=1e-12)
    assert stored["curve"].converged.all()


def test_its_pickled_site_functional_is_found_again(stored):
    record = stored["at_occupations"]
    calc = pickle.loads(stored["calculations"]["cumulant_lattice"])
    again = calc.at_occupations(record.site_occ)
    assert record.converged and again.converged
    assert record.site_occ == pytest.approx(WRITER["SITE_OCC"], abs=1e-6)
    for key, value in EXPECTED["at_occupations"].items():
        assert getattr(record, key) == pytest.approx(value, abs=1e-12), key
        assert getattr(again, key) == pytest.approx(value, abs=1e-3 if key == "v_hxc" else 1e-6)
