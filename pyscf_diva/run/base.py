"""What the run of each kind of functional has, and what it must give."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic

import numpy as np
from pyscf.lib import logger

from pyscf_diva.density import Array, Density
from pyscf_diva.hamiltonian import Hamiltonian, Reference
from pyscf_diva.hamiltonian.mean_field import has_chosen_irreps
from pyscf_diva.progress import Progress
from pyscf_diva.records import SiteFunctional
from pyscf_diva.results import FrozenOrbitals, Results
from pyscf_diva.results.results import GivenOrbitals
from pyscf_diva.results.resumption import StartMisfit, active_part
from pyscf_diva.run.listener import Listener
from pyscf_diva.run.origin import Origin
from pyscf_diva.run.settings import Options
from pyscf_diva.solvers.outcome import SomeOutcome, Value


@dataclass
class Run(ABC, Generic[SomeOutcome]):
    """``__post_init__`` checks the input, and ``minimise`` does the work.

    The ``reference`` is that of the active orbitals, beside which so many are ``frozen``.
    """

    reference: Reference
    options: Options
    progress: Progress
    origin: Origin = field(default_factory=Origin)
    frozen: FrozenOrbitals = field(default_factory=FrozenOrbitals)

    @property
    def hamiltonian(self) -> Hamiltonian:
        return self.reference.hamiltonian

    @property
    def log(self) -> logger.Logger:
        return self.progress.log

    @abstractmethod
    def __post_init__(self) -> None: ...

    @abstractmethod
    def minimise(self, listener: Listener[SomeOutcome]) -> None: ...

    @abstractmethod
    def results(self, e_reference: float, outcome: SomeOutcome) -> Results:
        """``e_reference`` is the Hartree–Fock energy of the mean field's density."""

    @abstractmethod
    def gradient_error(self, generator: np.random.Generator) -> float:
        """What ``diva.check_gradient`` returns."""

    def at_occupations(self, sites: Array) -> SiteFunctional:
        """For the occupations (spins, n) of one spin, unless the functional refuses sites."""
        raise NotImplementedError

    def warn_of_unkept_state(self) -> None:
        if has_chosen_irreps(self.hamiltonian.mf) or self.origin.is_kept:
            self.log.warn(
                "%s shapes the start only: this run cannot hold a state, and may fall to a lower "
                'one. kernel() with "cumulant" can.',
                "The state of start" if self.origin.is_kept else "irrep_nelec",
            )

    def _guessed_density(self) -> Density | None:
        return None if self.origin.dm0 is None else self.reference.from_guess(self.origin.dm0)

    def _from_origin(self, convert: Callable[[GivenOrbitals], Value | None]) -> Value | None:
        """What its active orbitals become. None if its density must serve."""
        if self.origin.orbitals is None:
            return None
        try:
            return convert(active_part(self.origin.orbitals, self.frozen))
        except StartMisfit:
            if self.origin.is_followed:
                raise
            return None
