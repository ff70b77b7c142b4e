"""Short tasks on the threads that wait for them."""

import multiprocessing
import threading

import pytest
from pyscf import lib

from pyscf_diva.threads import all_at_once


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.setattr(lib, "num_threads", lambda *_: 2)


def on_both_threads(work):
    """Neither of the two tasks can end before the other has begun."""
    barrier = threading.Barrier(2, timeout=30)

    def task(number):
        barrier.wait()
        return work(number)

    return all_at_once(task, [0, 1])


def test_results_come_in_the_order_of_their_tasks():
    assert all_at_once(str, range(11)) == list(map(str, range(11)))
    assert on_both_threads(str) == ["0", "1"]


def test_an_error_on_the_other_thread_reaches_the_caller():
    caller = threading.current_thread()
    with pytest.raises(ZeroDivisionError):
        on_both_threads(lambda _: 1 / (threading.current_thread() is caller))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_process_gets_threads_of_its_own():
    on_both_threads(str)
    process = multiprocessing.get_context("fork").Process(target=on_both_threads, args=[str])
    process.start()
    process.join()
    assert process.exitcode == 0
