"""The alias, the public names, and the limit on BLAS threads."""

import importlib
import pkgutil
import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest
from pyscf import diva, lib
from support import ROOT, rhf, solve
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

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
    public |= {"PairFunctional", "OrbitalFunctional", "RangeSeparated", "invert", "AC0", "scan"}
    public |= {"kohn_sham"}
    assert set(diva.__all__) == public


def test_the_docs_name_all_that_is_public():
    docs = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md"))
    own = set(dir(solve(rhf()))) - set(dir(lib.StreamObject))
    names = [*diva.__all__, *diva.lattice.__all__, *diva.plot.__all__, *own]
    assert [
        name for name in names if name[0] != "_" and not re.search(rf"[`.]{name}\b", docs)
    ] == []


class FakePool:
    """The part of a threadpoolctl.LibController that a limit uses."""

    def __init__(self, user_api, internal_api, threading_layer):
        self.user_api = user_api
        self.internal_api = internal_api
        self.threading_layer = threading_layer
        self.prefix = f"lib{internal_api}_{threading_layer}"
        self.filepath = f"{self.prefix}.so"
        self.num_threads = 4

    def info(self, **options):
        return dict(vars(self))

    def get_num_threads(self):
        return self.num_threads

    def set_num_threads(self, num_threads):
        self.num_threads = num_threads


@pytest.fixture
def pools(monkeypatch):
    """Pools of four threads each, which DIVA sees in place of the libraries that are loaded."""
    pools = {
        "OpenBLAS on pthreads": FakePool("blas", "openblas", "pthreads"),
        "OpenBLAS on OpenMP": FakePool("blas", "openblas", "openmp"),
        "MKL": FakePool("blas", "mkl", "intel"),
        "OpenMP": FakePool("openmp", "openmp", None),
    }
    controller = ThreadpoolController()
    controller.lib_controllers = list(pools.values())
    monkeypatch.setattr(pyscf_diva.threads, "_controller", lambda: controller)
    return pools


def thread_counts(pools):
    return {name: pool.num_threads for name, pool in pools.items()}


def most_threads():
    """Of the BLAS libraries that are loaded and have threads of their own."""
    loaded = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    counts = [pool["num_threads"] for pool in loaded if pool.get("threading_layer") != "openmp"]
    return max(counts, default=0)


def test_the_loaded_blas_has_one_thread_during_a_small_run():
    during = []
    with threadpool_limits(2, user_api="blas"):
        if most_threads() < 2:
            pytest.skip("no BLAS with threads of its own is loaded")
        solve(rhf(), callback=lambda cycle: during.append(most_threads()))
        assert during == [1]
        assert most_threads() == 2


def test_a_large_run_keeps_its_blas_threads(pools):
    before = thread_counts(pools)
    with pyscf_diva.threads.threads_for(1000):
        assert thread_counts(pools) == before


def test_the_limit_is_given_back_if_the_first_run_ends_first(pools):
    entered = Event()
    first_done = Event()
    before = thread_counts(pools)
    during = []
    second = []

    def wait(cycle):
        entered.set()
        assert first_done.wait(60)

    def start_second(cycle):
        second.append(pool.submit(solve, rhf(), callback=wait))
        assert entered.wait(60)
        during.append(pools["OpenBLAS on pthreads"].num_threads)

    with ThreadPoolExecutor(1) as pool:
        solve(rhf(), callback=start_second)
        first_done.set()
        second[0].result()
    assert during == [1]
    assert thread_counts(pools) == before


def test_an_openblas_on_openmp_is_left_alone(pools):
    before = thread_counts(pools)
    during = []
    solve(rhf(), callback=lambda cycle: during.append(thread_counts(pools)))
    assert during == [{"OpenBLAS on pthreads": 1, "OpenBLAS on OpenMP": 4, "MKL": 1, "OpenMP": 4}]
    assert thread_counts(pools) == before


def test_no_two_classes_share_a_name():
    sources = (path.read_text("utf-8") for path in (ROOT / "pyscf_diva").rglob("*.py"))
    names = Counter(name for text in sources for name in re.findall(r"(?m)^class (\w+)", text))
    assert [name for name, count in names.items() if count > 1] == []
