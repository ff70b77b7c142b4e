"""Mistakes get their error at once, with the cause and the cure."""

import tracemalloc

import numpy as np
import pytest
from pyscf import cc, ci, diva, lo, mp, scf, tdscf
from support import H2, WATER, hubbard, molecule, rhf, solve


@pytest.mark.parametrize(
    ("name", "value"),
    [("max_memory", "4GB"), ("max_memory", None), ("verbose", None), ("verbose", "info")],
)
def test_a_wrong_limit(name, value):
    finished = solve(rhf(), functional="cumulant").set(**{name: value})
    fresh = diva.DIVA(rhf()).set(**{name: value})
    for call in (
        fresh.kernel,
        lambda: fresh.at_occupations([0.5] * 4),
        lambda: fresh.as_scanner()(H2),
        lambda: diva.scan(fresh, [H2]),
        diva.AC0(rhf()).set(**{name: value}).kernel,
        finished.analyze,
        finished.make_rdm2,
        finished.triples,
    ):
        with pytest.raises(TypeError, match=f"{name} must be a number"):
            call()


@pytest.mark.parametrize("method", [cc.CCSD, mp.MP2, ci.CISD, tdscf.TDA, tdscf.TDHF])
def test_a_calculation_is_no_mean_field(method):
    with pytest.raises(TypeError, match="Pass the mean field"):
        method(solve(rhf()))


@pytest.mark.parametrize(("spin", "functional"), [(0, "hf"), (1, "hf"), (1, "pnof5")])
def test_natural_atomic_orbitals_take_its_density(spin, functional):
    mol = molecule(WATER, "sto-3g", charge=spin, spin=spin)
    calc = solve(mol.HF(), functional=functional)
    total = np.reshape(calc.make_rdm1(), (-1, mol.nao, mol.nao)).sum(axis=0)
    plain = scf.hf.RHF(mol)
    plain.make_rdm1 = lambda: total
    assert lo.orth_ao(calc, "nao") == pytest.approx(lo.orth_ao(plain, "nao"), abs=1e-10)
    with pytest.raises(NotImplementedError, match="atoms"):
        lo.orth_ao(solve(hubbard(diva.lattice.chain(2), 1, 2)), "nao")


def test_the_hessian_of_a_jammed_run_gives_its_cure():
    calc = diva.DIVA(rhf("N 0 0 0; N 0 0 3", "sto-3g"), "odc12").run(searches=1)
    assert calc.stop_reason == "jammed"
    with pytest.raises(RuntimeError, match='Use "cumulant"'):
        calc.Hessian().kernel()


def test_a_job_that_is_too_large_runs_no_scf(monkeypatch):
    monkeypatch.setattr(scf.hf, "kernel", lambda *args, **kwargs: pytest.fail("An SCF has run."))
    mol = molecule("; ".join(f"Ne 0 0 {3 * z}" for z in range(6)), "cc-pvdz")
    calc = diva.DIVA(mol.RHF(), "cumulant").set(max_memory=60)
    for call in (
        lambda: calc.as_scanner()(mol),
        lambda: calc.Gradients().as_scanner()(mol),
        lambda: diva.AC0(mol.RHF()).set(max_memory=60).as_scanner()(mol),
        lambda: calc.at_occupations(np.ones(mol.nao)),
    ):
        with pytest.raises(MemoryError, match="max_memory"):
            call()


def peak_in_mb(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def least_memory(calc, call):
    """The need that its own refusal names."""
    calc.max_memory = 1
    for _ in range(3):
        try:
            return peak_in_mb(call), calc.max_memory
        except MemoryError as error:
            calc.max_memory = float(str(error).split("about ")[1].split()[0]) + 1
    raise AssertionError("It asks for more and more.")


@pytest.mark.parametrize(
    "make",
    [
        lambda: hubbard(diva.lattice.chain(46), 4, 46),
        pytest.param(
            lambda: hubbard(diva.lattice.chain(40), 8, 40).to_uhf(), marks=pytest.mark.slow
        ),
        pytest.param(lambda: molecule("F 0 0 0; F 0 0 2", "cc-pvtz").RHF(), marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_a_run_and_its_two_rdm_stay_within_max_memory(make):
    calc = diva.DIVA(make().run(), "cumulant").set(max_cycle=5)
    for call in (calc.kernel, calc.make_rdm2, lambda: calc.make_rdm2(ao_repr=True)):
        peak, limit = least_memory(calc, call)
        assert limit / 2 < peak < limit
