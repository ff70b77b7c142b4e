"""What was written against the released commit c38114d, or stored with it, still works."""

import json
import pickle
import runpy

import numpy as np
import pytest
from pyscf import diva
from support import DATA, example_output, rhf, scripts_in, solve

RELEASE = DATA / "c38114d"
WRITER = runpy.run_path(str(RELEASE / "write.py"))
EXPECTED = json.loads((RELEASE / "expected.json").read_text())
# Its other examples are those of 271198e, letter for letter.
PRINTED = {
    "active_space.py": "CASSCF energy = -108.8482",
    "dissociation.py": "GNOF          rises by 0.3",
    "exact_potential.py": "pnof7        misses the exact V_xc by 0.21",
    "molecules.py": "-76.4118545",
    "natural_fcidump.py": "from the molecule -76.26640483, from the file -76.26640483",
    "orbital_files.py": "wrote water.molden",
    "own_functional.py": "by orbitals: -1.005703",
    "working_day.py": "H2 vibrates at 43",
}


@pytest.fixture
def stored():
    pytest.importorskip("numpy", minversion="1.26.1", reason="the pickles are of NumPy 2")
    return pickle.loads((RELEASE / "objects.pickle").read_bytes())


def expected_of(calc, name):
    """Water's p orbital out of the plane is full. The release stored no potential for it, and
    worked one out from rounding errors. It is the one that puts this level 0.1 Eh below μ.
    """
    expected = EXPECTED[name]
    if name != "no_room":
        return expected
    site = calc.mol.search_ao_label("O 2px")[0]
    v_hxc = list(expected["v_hxc"])
    v_hxc[site] = expected["mu"] - 0.1 - calc._scf.get_hcore()[site, site]
    return expected | {"v_hxc": v_hxc}


def assert_whole(calc, name):
    found, expected = WRITER["answers"](calc), expected_of(calc, name)
    assert found.keys() == expected.keys()
    for key, value in expected.items():
        if value is None or isinstance(value, str) or key == "pairs":
            assert found[key] == value, key
        else:
            assert np.array(found[key]) == pytest.approx(np.array(value), abs=2e-6), key
    assert calc.history[-1].e_tot == pytest.approx(calc.e_tot, abs=1e-9)
    assert calc.kernel(calc.make_rdm1()) <= expected["e_tot"] + 1e-7
    assert calc.converged


@pytest.mark.parametrize(
    "script", scripts_in(RELEASE / "examples", ["dissociation.py", "working_day.py"])
)
def test_its_examples_run_unchanged(script, tmp_path):
    assert PRINTED[script] in example_output(RELEASE / "examples" / script, tmp_path)


@pytest.mark.parametrize("name", WRITER["CASES"])
def test_its_chkfiles_open_whole(name):
    make, options = WRITER["CASES"][name]
    calc = diva.DIVA(make()).set(**options).update_from_chk(RELEASE / f"{name}.chk")
    assert_whole(calc, name)


@pytest.mark.parametrize("name", WRITER["PICKLED"])
def test_its_pickled_calculations_open_whole(stored, name):
    calc = pickle.loads(stored["calculations"][name])
    assert_whole(pickle.loads(pickle.dumps(calc)), name)


def test_its_pickled_calculation_that_had_not_run(stored):
    fresh = diva.lattice.hubbard(diva.lattice.chain(4), 4.0, 4).set(verbose=0)
    expected = solve(fresh, functional="pnof7").e_tot
    assert stored["fresh_calculation"].kernel() == pytest.approx(expected, abs=1e-7)


def test_its_pickled_records(stored):
    calc = solve(rhf(), functional="gnof")
    assert stored["history"][-1]["e_tot"] == pytest.approx(calc.e_tot, abs=1e-7)
    assert stored["history"][0].inner[0].cycle == 1
    assert dict(stored["analysis"]).keys() == dict(calc.analyze()).keys()
    assert stored["analysis"].e_xc == pytest.approx(calc.analyze().e_xc, abs=1e-5)
    assert stored["ionisation"].energies[0] == pytest.approx(-calc.mu, abs=1e-5)
    assert stored["exact_potential"].site_occ == pytest.approx(calc.site_occ, abs=1e-5)


def test_its_pickled_functionals(stored):
    for functional, energy in stored["functionals"]:
        assert solve(rhf(), functional=functional).e_tot == pytest.approx(energy, abs=1e-6)
        assert isinstance(functional, diva.Functional)
        assert functional.convex == (repr(functional) == "Power(0.5)")
    assert isinstance(stored["functionals"][-1][0], diva.Power)


def test_its_pickled_lattice(stored):
    fresh = diva.lattice.hubbard(diva.lattice.chain(6), 4.0, (4, 2)).set(verbose=0)
    assert solve(stored["lattice"]).e_tot == pytest.approx(solve(fresh).e_tot, abs=1e-8)


def test_a_subclass_may_use_any_name_that_was_free():
    for base, names in {
        diva.Functional: {"convex", "interaction"},
        diva.OrbitalFunctional: {"convex", "interaction", "coefficients", "derivatives"},
    }.items():
        assert {name for name in dir(base) if name[0] != "_"} <= names
