"""The alias, the public names, and the direction of imports."""

import importlib
import pkgutil
import re
from concurrent.futures import ThreadPoolExecutor
from threading import Event

from pyscf import diva, lib
from support import ROOT, rhf, solve
from threadpoolctl import threadpool_info, threadpool_limits

import pyscf_diva


def test_every_module_is_loaded_once():
    assert diva is pyscf_diva
    for module in pkgutil.walk_packages(pyscf_diva.__path__, "pyscf_diva."):
        alias = module.name.replace("pyscf_diva", "pyscf.diva")
        assert importlib.import_module(alias) is importlib.import_module(module.name)


def test_pyscf_is_not_a_package_of_ours():
    assert not (ROOT / "pyscf" / "__init__.py").exists()


def test_the_public_names():
    public = {"DIVA", "Functional", "Power", "check_gradient", "decompose", "lattice", "plot"}
    public |= {"PairFunctional", "OrbitalFunctional", "RangeSeparated", "invert"}
    assert set(diva.__all__) == public


def test_the_docs_name_all_that_is_public():
    docs = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md"))
    own = set(dir(solve(rhf()))) - set(dir(lib.StreamObject))
    names = [*diva.__all__, *diva.lattice.__all__, *diva.plot.__all__, *own]
    assert [
        name for name in names if name[0] != "_" and not re.search(rf"[`.]{name}\b", docs)
    ] == []


def test_no_solver_names_a_functional():
    for path in (ROOT / "pyscf_diva" / "solvers").rglob("*.py"):
        assert not re.search(r"(?i)m[uü]ller|pastor|nof", path.read_text("utf-8")), path.name


def most_threads():
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


def test_blas_has_one_thread_during_a_small_run_only():
    with threadpool_limits(2, user_api="blas"):
        before, during = most_threads(), []
        solve(rhf(), callback=lambda cycle: during.append(most_threads()))
        assert (during, most_threads()) == ([1], before)


def test_the_limit_is_given_back_if_the_first_run_ends_first():
    entered, first_done = Event(), Event()

    def wait(cycle):
        entered.set()
        assert first_done.wait(60)

    def start_second(cycle):
        second.append(pool.submit(solve, rhf(), callback=wait))
        assert entered.wait(60)

    with threadpool_limits(2, user_api="blas"), ThreadPoolExecutor(1) as pool:
        before, second = most_threads(), []
        solve(rhf(), callback=start_second)
        first_done.set()
        second[0].result()
        assert most_threads() == before


def test_an_openblas_on_openmp_is_left_alone(monkeypatch):
    limits = []
    for pool in pyscf_diva.threads._controller().lib_controllers:
        if pool.internal_api == "openblas":
            monkeypatch.setattr(pool, "threading_layer", "openmp")
        if pool.internal_api in ("openblas", "openmp"):
            monkeypatch.setattr(type(pool), "set_num_threads", lambda *args: limits.append(args))
    solve(rhf())
    assert limits == []
