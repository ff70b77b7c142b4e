"""The accuracy benchmark in its small form: its numbers, its failures, and resuming."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).parents[1]
WITHOUT_ASE = ("curves", "density", "consistency", "rings", "clusters")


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
    names = ("curves", "methods", "plans", "report", "schedule", "store", "thermochemistry")
    return SimpleNamespace(**{name: import_module(f"benchmarks.accuracy.{name}") for name in names})


def test_the_small_benchmark_is_right_and_goes_on_where_it_stopped(tmp_path):
    text = benchmark(tmp_path, *WITHOUT_ASE).stdout
    # PNOF5 is exact for two electrons, and Töws–Pastor for the dimer.
    assert rows(text, "Dissociation")["pnof5"] == ["0.0"]
    assert float(rows(text, "Dissociation")["Hartree–Fock"][0]) > 10
    assert all(float(cell) < 0.002 for cell in rows(text, "Density")["pnof5"])
    assert rows(text, "Hubbard clusters")["tows-pastor, scaling"] == ["0.000", "0.000"]
    assert rows(text, "Hubbard rings")["exact energy"][0] == "−0.574"
    assert rows(text, "Size")["MP2"][0] == rows(text, "Size")["pnof5"][1] == "0.00"
    assert rows(text, "Hubbard rings")["range-separated"] == ["refused", "refused"]
    assert rows(text, "Failures")["range-separated"][0] == "refused"
    assert len(list(tmp_path.rglob("*.png"))) == 2

    before = stamps(tmp_path)
    lost = next(tmp_path.glob("small/ring*/muller.json"))
    lost.unlink()
    assert benchmark(tmp_path, *WITHOUT_ASE).stdout == text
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
    assert found["MP2"] == ["error"]
    assert found["muller"][0].endswith("†")
    assert found["pnof5"] == ["0.0"]
    failures = rows(parts.report.failures(cases, store), "Failures")
    assert failures["MP2"][:3] == ["error", "RuntimeError('out of order')", "2"]
    assert failures["muller"][:3] == ["unconverged", "max_cycle", "2"]


@pytest.mark.slow
def test_the_tables_of_g2(tmp_path):
    pytest.importorskip("ase")
    text = benchmark(tmp_path, "atomisation", "reactions", "cost").stdout
    atomisation = rows(text, "Atomisation")
    assert atomisation["pnof5"] == ["0.0"] * 3
    assert atomisation["Hartree–Fock"][1].startswith("−")
    assert atomisation["gu"] == ["refused"] * 3
    assert float(rows(text, "Reaction")["gu"][-1]) > 0
    assert rows(text, "CPU")["Hartree–Fock"] == ["1.0", "1.0"]


def test_the_full_plan_names_only_known_methods(parts):
    plan = parts.plans.FULL
    references = {reference for _, reference in plan.curves.values()}
    assert {*plan.methods, *plan.lattice_methods, *references} <= set(parts.methods.METHODS)
