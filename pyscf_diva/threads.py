"""Keeps NumPy's BLAS threads from fighting PySCF's OpenMP threads for the cores."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

from pyscf import lib
from threadpoolctl import ThreadpoolController

# Up to this many orbitals, BLAS threads gain less than their idle spinning costs PySCF.
_SMALL = 400

_lock = threading.Lock()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def _rivals() -> ThreadpoolController:
    """An OpenBLAS on OpenMP is none: it shares PySCF's threads, and its limit is PySCF's too."""
    paths = [
        pool["filepath"]
        for pool in _controller().select(user_api="blas").info()
        if (pool["internal_api"], pool.get("threading_layer")) != ("openblas", "openmp")
    ]
    return _controller().select(filepath=paths)


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Only the thread that has set a limit can lift it. So one user at a time holds it, and
    those who come meanwhile, in any thread, leave it alone.
    """
    if not _lock.acquire(blocking=False):
        yield
        return
    try:
        with _rivals().limit(limits=1):
            yield
    finally:
        _lock.release()


def single_openmp_thread() -> AbstractContextManager[object]:
    """For the calling thread alone. A PySCF without OpenMP would warn if asked for one."""
    return lib.with_omp_threads(1) if lib.num_threads() > 1 else nullcontext()


def threads_for(orbitals: int) -> AbstractContextManager[None]:
    return single_blas_thread() if orbitals <= _SMALL else nullcontext()


def in_threads(work: Callable[[Any], Any], tasks: list[Any]) -> Iterator[Any]:
    """``map(work, tasks)``, on as many threads as PySCF has."""
    threads = min(lib.num_threads(), len(tasks))
    if threads < 2:
        yield from map(work, tasks)
        return
    with single_blas_thread(), ThreadPoolExecutor(threads) as pool:
        yield from pool.map(work, tasks)


def on_one_thread(work: Callable[[], Any]) -> Any:
    """For a worker among others, which gets one core."""
    with single_blas_thread(), single_openmp_thread():
        return work()
