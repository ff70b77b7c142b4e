"""Keeps NumPy's BLAS threads from competing with PySCF's OpenMP threads for the cores."""

from __future__ import annotations

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import TypeVar

from pyscf import lib
from threadpoolctl import ThreadpoolController

# Up to this many orbitals, BLAS threads gain less than their idle spinning costs PySCF.
_SMALL = 400

_lock = threading.Lock()

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def _competing_pools() -> ThreadpoolController:
    """The BLAS libraries that have threads of their own.

    An OpenBLAS built on OpenMP shares PySCF's threads, so a limit on it would limit PySCF too.
    """
    paths = [
        pool["filepath"]
        for pool in _controller().select(user_api="blas").info()
        if (pool["internal_api"], pool.get("threading_layer")) != ("openblas", "openmp")
    ]
    return _controller().select(filepath=paths)


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread.

    Only the thread that has set a limit can remove it. So one caller at a time holds the
    limit, and any that enter meanwhile, in any thread, change nothing.
    """
    if not _lock.acquire(blocking=False):
        yield
        return
    try:
        with _competing_pools().limit(limits=1):
            yield
    finally:
        _lock.release()


def single_openmp_thread() -> AbstractContextManager[object]:
    """For the calling thread alone. A PySCF without OpenMP would warn if asked for one."""
    return lib.with_omp_threads(1) if lib.num_threads() > 1 else nullcontext()


def threads_for(orbitals: int) -> AbstractContextManager[None]:
    return single_blas_thread() if orbitals <= _SMALL else nullcontext()


def thread_count() -> int:
    """As many as PySCF has."""
    return int(lib.num_threads())


@cache
def _helpers(count: int, process: int) -> ThreadPoolExecutor:
    """Threads that wait for work. Those of another ``process`` are lost in a fork."""
    return ThreadPoolExecutor(count)


def all_at_once(work: Callable[[_Task], _Result], tasks: Sequence[_Task]) -> list[_Result]:
    """``map(work, tasks)``, on as many threads as PySCF has.

    The calling thread works too, and no thread is started anew. Either would cost a millisecond.
    """
    threads = thread_count()
    if threads < 2 or len(tasks) < 2:
        return list(map(work, tasks))
    # Neighbouring tasks fill the same page of memory, which two threads would both set up.
    share = math.ceil(len(tasks) / threads)
    waiting = deque(sorted(range(len(tasks)), key=lambda number: number % share))
    results: dict[int, _Result] = {}

    def take_tasks() -> None:
        # So no task shares out its own work again, and a BLAS on OpenMP takes one thread too.
        with single_openmp_thread():
            while waiting:
                try:
                    number = waiting.popleft()
                except IndexError:  # another thread was faster
                    return
                results[number] = work(tasks[number])

    pool = _helpers(threads - 1, os.getpid())
    with single_blas_thread():
        helpers = [pool.submit(take_tasks) for _ in range(min(threads, len(tasks)) - 1)]
        try:
            take_tasks()
        finally:
            waiting.clear()
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
    return [results[number] for number in range(len(tasks))]


def on_one_thread(work: Callable[[], _Result]) -> _Result:
    """Run ``work`` on one core, as each of several parallel workers should."""
    with single_blas_thread(), single_openmp_thread():
        return work()
