"""What happens after each step: the log, the results so far, the chkfile, the callbacks."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Generic

from pyscf_diva.progress import Progress
from pyscf_diva.records import Cycle
from pyscf_diva.results import Results, chkfile
from pyscf_diva.run.settings import Options
from pyscf_diva.solvers.outcome import Callbacks, SomeOutcome, silent

# A free step is saved if the last save is this old. A write can cost more than a step.
_UNSAVED_SECONDS = 1.0
# Where saving is slow, the wait grows to so many times its duration.
_SAVES_APART = 20


class Listener(Generic[SomeOutcome]):
    """Is called after every step, and keeps the calculation and its chkfile up to date."""

    def __init__(
        self,
        options: Options,
        adopt: Callable[[Results], None],
        progress: Progress,
        writer: chkfile.Writer | None,
        collect: Callable[[SomeOutcome], Results],
    ) -> None:
        self._options = options
        self._callback = options.callback or silent
        self._step_callback = options.step_callback or silent
        self._adopt = adopt
        self._progress = progress
        self._writer = writer
        self._collect = collect
        self._saved_at = -math.inf
        self._pause = 0.0
        self._unsaved: SomeOutcome | None = None

    def save(self, outcome: SomeOutcome) -> None:
        self._unsaved = None
        began = time.monotonic()
        try:
            collected = self._collect(outcome)
            self._adopt(collected)
            if self._writer:
                self._writer.write(collected)
        except KeyboardInterrupt:
            self._unsaved = outcome
            raise
        self._saved_at = time.monotonic()
        self._pause = _UNSAVED_SECONDS * max(1.0, _SAVES_APART * (self._saved_at - began))

    def _save_if_due(self, outcome: SomeOutcome) -> bool:
        """Whether it was saved. If not, ``flush`` will do so."""
        self._unsaved = outcome
        is_due = time.monotonic() - self._saved_at > self._pause
        if is_due:
            self.save(outcome)
        return is_due

    def flush(self) -> None:
        """Save the last state of a run that an exception has cut short."""
        if self._unsaved is not None:
            self.save(self._unsaved)

    def callbacks(self, cycle: Callable[[Cycle, SomeOutcome], None]) -> Callbacks[SomeOutcome]:
        """With one of the three kinds of cycle below."""
        return Callbacks(cycle, self.best_step, self.other_step, self.search)

    def cycle(self, cycle: Cycle, outcome: SomeOutcome) -> None:
        """A cycle whose steps have been reported one by one."""
        self._progress.step("cycle=", cycle)
        self.save(outcome)
        self._callback(cycle)

    def one_step_cycle(self, cycle: Cycle, outcome: SomeOutcome) -> None:
        self.cycle(cycle, outcome)
        self._step_callback(cycle)

    def costly_cycle(self, cycle: Cycle, outcome: SomeOutcome) -> None:
        """A cycle of one step, whose results are too large to be written each time."""
        self._progress.step("cycle=", cycle)
        is_saved = self._save_if_due(outcome)
        if not is_saved and (self._options.callback or self._options.step_callback):
            self._adopt(self._collect(outcome))
        self._callback(cycle)
        self._step_callback(cycle)

    def best_step(self, step: Cycle, outcome: SomeOutcome) -> None:
        self._progress.step("  free step", step)
        self._save_if_due(outcome)
        self._step_callback(step)

    def search(self, number: int, energy: float, outcome: SomeOutcome | None) -> None:
        """A search has ended. ``outcome`` is that of the run, if this search was the last."""
        self._progress.search(number, energy)
        if outcome is not None:
            self.save(outcome)

    def other_step(self, step: Cycle, outcome: SomeOutcome) -> None:
        """A step whose γ is not one to keep."""
        self._progress.step("  inner step", step)
        self._step_callback(step)
