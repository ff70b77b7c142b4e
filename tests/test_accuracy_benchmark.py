"""The accuracy benchmark in its small form: its numbers, its failures, and resuming."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from pyscf import diva

ROOT = Path(__file__).parents[1]
WITHOUT_ASE = ("barriers", "curves", "density", "consistency", "rings", "clusters")


def benchmark(folder, *tables):
    command = [sys.executable, "-m", "benchmarks.accuracy", "--small", "--workers", "1"]
    command += ["--folder", folder, *tables]
    return subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8", check=True)


def rows(text, title):
    """The cells of the table whose title begins so, by the first of each row."""
    section = next(part for part in text.split("## ") if part.startswith(title))
    lines = [line.split("|")[1:-1] for line in section.splitlines() if line.startswith("|")]
    return {first.strip(): [cell.strip() for cell in rest] for first, *rest in lines}


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.json")}


@pytest.fixture
def parts(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    names = ("barriers", "curves", "measure", "methods", "plans", "report", "schedule", "store")
    names += ("dimers", "gaps", "hubbard", "vibrations")
    return SimpleNamespace(**{name: import_module(f"benchmarks.accuracy.{name}") for name in names})


@pytest.fixture
def in_process(monkeypatch, capsys):
    """The same as ``benchmark``, without the time that new processes and the figures take."""
    monkeypatch.syspath_prepend(ROOT)
    command = import_module("benchmarks.accuracy.__main__")
    monkeypatch.setattr(command, "ProcessPoolExecutor", lambda *_, **__: ThreadPoolExecutor(1))
    monkeypatch.setattr(command, "FIGURES", {})

    def run(folder, *tables):
        command.main(["--small", "--folder", str(folder), *tables])
        return capsys.readouterr().out

    return run


@pytest.mark.slow
def test_the_small_benchmark_is_right_and_goes_on_where_it_stopped(tmp_path, in_process):
    text = benchmark(tmp_path, *WITHOUT_ASE).stdout
    # PNOF5 is exact for two electrons, and Töws–Pastor for the dimer.
    assert rows(text, "Dissociation")["pnof5"] == ["0.0", ""]
    assert 0 < float(rows(text, "Dissociation")["AC0"][0]) < 10
    assert float(rows(text, "Dissociation")["MP2"][1]) > 1000  # it collapses for N2
    assert float(rows(text, "Dissociation")["Hartree–Fock"][0]) > 10
    assert all(float(cell) < 0.002 for cell in rows(text, "Density")["pnof5"])
    assert "AC0" not in rows(text, "Density")
    assert rows(text, "Barriers")["MP2"] == ["1.2", "+1.2", "+1.2"]
    assert float(rows(text, "Barriers")["Hartree–Fock"][1]) > 10
    assert rows(text, "Hubbard clusters")["AC0"] == ["0.000", "0.000"]
    assert rows(text, "Hubbard clusters")["tows-pastor, scaling"] == ["0.000", "0.000"]
    assert rows(text, "Hubbard rings")["exact energy"][0] == "−0.574"
    assert rows(text, "Size")["MP2"][0] == rows(text, "Size")["pnof5"][1] == "0.00"
    assert rows(text, "Hubbard rings")["range-separated"] == ["refused", "refused"]
    assert rows(text, "Failures")["range-separated"][0] == "refused"
    assert rows(text, "Size")["AC0"][0] == "0.00"
    figures = {path.stem for path in tmp_path.rglob("*.png")}
    assert figures == {"accuracy_curves", "accuracy_rings", "n2_curve"}

    before = stamps(tmp_path)
    lost = next(tmp_path.glob("small/ring*/muller.json"))
    lost.unlink()
    assert in_process(tmp_path, *WITHOUT_ASE) == text
    assert [path for path, time in stamps(tmp_path).items() if time != before[path]] == [lost]


def test_failures_are_reported_and_stop_nothing(parts, tmp_path, monkeypatch):
    def broken(mf):
        raise RuntimeError("out of order")

    def cut_short(mf):
        return parts.methods.rdmft(mf, "muller", max_cycle=1, algorithm="mono")

    monkeypatch.setitem(parts.methods.METHODS, "MP2", broken)
    monkeypatch.setitem(parts.methods.METHODS, "muller", cut_short)
    plan, store = parts.plans.SMALL, parts.store.Store(tmp_path)
    cases = parts.curves.curve_cases(plan)
    with ThreadPoolExecutor(1) as executor:
        parts.schedule.complete(cases, store, executor)

    found = rows(parts.curves.curve_table(plan, store), "Dissociation")
    assert found["MP2"] == ["error", "error"]
    assert found["muller"][0].endswith("†")
    assert found["pnof5"][0] == "0.0"
    failures = rows(parts.report.failures(cases, store), "Failures")
    assert failures["MP2"][:3] == ["error", "RuntimeError('out of order')", "7"]
    assert failures["muller"][:3] == ["unconverged", "max_cycle", "2"]


def test_an_scf_that_diis_leaves_unconverged_goes_on(parts):
    water = parts.plans.Curve("H2O", "sto-3g", (), factors=(1,)).points[0]
    assert not water.mean_field().run(max_cycle=3).converged
    mf = parts.methods.self_consistent(water.mean_field().set(max_cycle=3))
    assert mf.converged
    assert mf.e_tot == pytest.approx(water.mean_field().kernel(), abs=1e-7)


def test_the_geometries_are_those_of_the_given_energies(parts):
    plan = parts.plans.FULL
    curves = {curve.name: curve for curve in plan.curves}
    stretched = curves["N2"].points[-1].mean_field().mol
    assert stretched.atom_coords(unit="Angstrom")[1, 2] == pytest.approx(3.294)
    chain = curves["H10"].points[0].mean_field().mol
    assert chain.atom_coords()[:, 2] == pytest.approx(range(10))

    given = parts.barriers.GivenOrRun(store=None)
    for system in parts.barriers.barriers(plan)[17]:
        found = parts.measure.solve(system, "MP2", system.mean_field().run())
        assert found["energy"] == pytest.approx(given.read(system, "MP2")["energy"], abs=2e-6)


def test_the_tables_of_the_leading_methods(tmp_path, in_process):
    text = in_process(tmp_path, "gaps", "vibrations", "squares")
    # The cumulant is exact for minimal H2, and CCSD for any two electrons.
    assert rows(text, "Singlet")["cumulant"] == ["0.0", "0.0"]
    assert rows(text, "Singlet")["reference"][0].startswith("−")  # H2 is a singlet
    assert rows(text, "Bond lengths")["CCSD"] == ["0.00", "0.00"]
    assert 74 < float(rows(text, "Bond lengths")["reference"][0]) < 75
    assert float(rows(text, "Frequencies")["cumulant"][1]) < 50
    # Hartree–Fock fills the levels −4 and four times −2, and adds U n↑ n↓.
    error = (-24 + 2 * 5 * 5 / 16 + 21.376951) / 16
    assert rows(text, "Hubbard squares")["Hartree–Fock"][0] == f"{error:+.3f}"


def test_five_points_give_the_length_and_the_frequency_of_a_morse_curve(parts):
    bond = parts.vibrations.Bond("H", "F", 0.92)
    depth, steepness = 0.22, 2.2  # in Eh and 1/Å

    def found(minimum):
        energies = depth * (1 - np.exp(-steepness * (bond.lengths - minimum))) ** 2
        return parts.vibrations.length_and_frequency(bond, energies)

    mass = 1822.888 * 1.007825 * 18.998403 / 20.006228
    frequency = 219474.63 * steepness * 0.529177 * np.sqrt(2 * depth / mass)
    assert found(0.94) == pytest.approx([94, frequency], rel=1e-4)
    assert np.isnan(found(1.0)).all()


def test_one_run_serves_with_and_without_the_triples(parts, tmp_path, monkeypatch):
    water = parts.plans.Curve("H2O", "sto-3g", (), factors=(1,)).points[0]
    runs = []

    def counted(mf):
        runs.append(diva.DIVA(mf, "cumulant").run())
        return parts.methods.Solution(runs[-1].e_tot, "", calc=runs[-1])

    monkeypatch.setitem(parts.methods.METHODS, "cumulant", counted)
    store = parts.store.Store(tmp_path)
    parts.measure.measure(water, ["cumulant + triples", "MP2", "cumulant"], store)
    (calc,) = runs
    assert store.read(water, "cumulant")["energy"] == calc.e_tot
    with_triples = store.read(water, "cumulant + triples")["energy"]
    assert with_triples == pytest.approx(calc.e_tot + calc.triples(), abs=1e-10)


@pytest.mark.slow
def test_the_table_of_dimers(parts, tmp_path, in_process):
    pytest.importorskip("ase")
    systems = parts.dimers.interaction("Water_dimer", "aug-cc-pvdz")
    molecules = [system.mean_field().mol for system in systems]
    assert [(mol.nelectron, mol.nao) for mol in molecules] == [(20, 66), (10, 66), (10, 66)]
    found = rows(in_process(tmp_path, "dimers"), "Dimers")
    assert found["reference"][0].startswith("−")
    assert float(found["cumulant"][1]) < 0.3


@pytest.mark.slow
def test_the_tables_of_g2(tmp_path, in_process):
    pytest.importorskip("ase")
    text = in_process(tmp_path, "atomisation", "reactions", "cost")
    atomisation = rows(text, "Atomisation")
    assert atomisation["pnof5"] == ["0.0"] * 3
    assert atomisation["Hartree–Fock"][1].startswith("−")
    assert 0 < float(atomisation["AC0"][0]) < 5
    assert atomisation["gu"] == ["refused"] * 3
    assert float(rows(text, "Reaction")["gu"][-1]) > 0
    assert rows(text, "CPU")["Hartree–Fock"] == ["1.0", "1.0"]


def test_the_full_plan_names_only_known_methods(parts):
    plan = parts.plans.FULL
    cases = parts.curves.curve_cases(plan) + parts.barriers.barrier_cases(plan)
    cases += parts.gaps.gap_cases(plan) + parts.hubbard.square_cases(plan)
    named = {*plan.methods, *plan.lattice_methods, *(method for _, method in cases)}
    assert named <= {*parts.methods.METHODS, *parts.methods.FOLLOW_UPS}
