"""What every solver shares: its settings, its outcome, its callbacks, and its workers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from pyscf_diva.density import Array
from pyscf_diva.objective import Evaluation
from pyscf_diva.records import Cycle, StopReason
from pyscf_diva.solvers.pks import Ensemble
from pyscf_diva.threads import on_one_thread

SomePoint = TypeVar("SomePoint")
SomeOutcome = TypeVar("SomeOutcome", bound="Outcome[Any]")
Value = TypeVar("Value")


@dataclass(frozen=True)
class Settings:
    conv_tol: float
    conv_tol_dm: float
    conv_tol_gap: float
    max_cycle: int
    trial: str = "model"
    multi: bool = False

    def settled(self, cycle: Cycle) -> bool:
        """The paper's test: the energy and γ have stopped changing."""
        return abs(cycle.delta_e) < self.conv_tol and cycle.delta_dm < self.conv_tol_dm

    def converged(self, cycle: Cycle) -> bool:
        return self.settled(cycle) and cycle.gap < self.conv_tol_gap


@dataclass
class Outcome(Generic[SomePoint]):
    """The best point so far, with the cycles that have led to it.

    ``minima`` holds the energy at which each search ended, and ``evaluations`` those that the
    Hamiltonian has not counted. A ``fault`` says why the point is no true minimum.
    """

    point: SomePoint
    stop_reason: StopReason = "interrupted"
    history: list[Cycle] = field(default_factory=list)
    minima: list[float] = field(default_factory=list)
    evaluations: int = 0
    fault: str | None = None

    @property
    def finished(self) -> bool:
        return self.stop_reason != "interrupted"


@dataclass(kw_only=True)
class MatrixOutcome(Outcome[Evaluation]):
    """Multi-parameter DIVA has γ = Σ weights · trials.

    An algorithm that knows ``mu`` or ``pks`` sets them. Otherwise they follow from the point.
    """

    gap: float = np.inf
    weights: Array | None = None
    trials: list[Array] = field(default_factory=list)
    mu: Array | None = None
    pks: Ensemble | None = None


Report = Callable[[Cycle, MatrixOutcome], None]


def silent(*arguments: object) -> None:
    """A callback that does nothing."""


@dataclass(frozen=True)
class Callbacks(Generic[SomeOutcome]):
    """By what has ended.

    Attributes:
        cycle: A cycle of the algorithm.
        best_step: A step within a cycle, to the best point so far.
        other_step: A step to a point that is not one to keep.
        search: A search, with its number and its energy. The last one may pass the outcome.
    """

    cycle: Callable[[Cycle, SomeOutcome], None] = silent
    best_step: Callable[[Cycle, SomeOutcome], None] = silent
    other_step: Callable[[Cycle, SomeOutcome], None] = silent
    search: Callable[[int, float, SomeOutcome | None], None] = silent


def submit(executor: Executor, job: Callable[[], Value]) -> Future[Value]:
    return executor.submit(on_one_thread, job)


@contextmanager
def in_turn(
    jobs: Sequence[Callable[[], Value]], executor: Executor | None
) -> Iterator[list[Callable[[], Value]]]:
    """For each job, a function that returns its result. At the end, the others are cancelled."""
    futures = [submit(executor, job) for job in jobs] if executor else []
    try:
        yield [future.result for future in futures] or list(jobs)
    finally:
        for future in futures:
            future.cancel()
