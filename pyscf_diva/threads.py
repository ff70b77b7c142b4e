"""Keeps NumPy's BLAS threads from fighting PySCF's OpenMP threads for the cores."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache

from pyscf import lib
from threadpoolctl import ThreadpoolController

# Up to this many orbitals, BLAS threads gain less than their idle spinning costs PySCF.
_SMALL = 400

_lock = threading.Lock()
_limit = ExitStack()
_users = 0


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """The limit is global, so it lasts from the first user to the last, in any thread."""
    global _users
    with _lock:
        if _users == 0:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limit.close()


def single_openmp_thread() -> AbstractContextManager[object]:
    """For the calling thread alone. A PySCF without OpenMP would warn if asked for one."""
    return lib.with_omp_threads(1) if lib.num_threads() > 1 else nullcontext()


def threads_for(orbitals: int) -> AbstractContextManager[None]:
    return single_blas_thread() if orbitals <= _SMALL else nullcontext()
