"""The options of a calculation: their valid values, and what the solvers make of them."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from numpy.typing import ArrayLike

from pyscf_diva import functionals
from pyscf_diva.density import Array
from pyscf_diva.functionals import AnyFunctional, FunctionalOfMatrix
from pyscf_diva.functionals.kinds import no_function_of_gamma
from pyscf_diva.hamiltonian.frozen import checked_frozen, frozen_indices
from pyscf_diva.hamiltonian.integrals import Integrals
from pyscf_diva.records import Cycle
from pyscf_diva.solvers.outcome import Settings

_CHOICES = {
    "algorithm": ("soft", "multi", "mono", "scaling"),
    "trial": ("model", "ray"),
    "init_potential": ("direct", "scf"),
}
_TOLERANCES = ("conv_tol", "conv_tol_dm", "conv_tol_gap")


def check_choice(name: str, value: object) -> None:
    if name == "init_potential" and not (value is None or isinstance(value, str)):
        return
    if not isinstance(value, str) or value not in _CHOICES[name]:
        valid = ", ".join(f'"{choice}"' for choice in _CHOICES[name])
        array = ", or an array" if name == "init_potential" else ""
        raise ValueError(f"Unknown {name} {value!r}. Use one of {valid}{array}.")


def check_count(name: str, value: object) -> None:
    if isinstance(value, bool) or not (isinstance(value, Integral) and int(value) > 0):
        raise ValueError(f"{name} must be a positive integer, not {value!r}.")


def check_tolerance(name: str, value: object) -> None:
    if not (isinstance(value, Real) and float(value) > 0):
        raise ValueError(f"{name} must be a positive number, not {value!r}.")


def check_limits(holder: Any) -> None:
    """The options that every object of PySCF has, and that its functions take on trust."""
    if not isinstance(holder.verbose, Real):
        raise TypeError(f"verbose must be a number from 0 to 9, not {holder.verbose!r}.")
    if not isinstance(holder.max_memory, Real) or math.isnan(holder.max_memory):
        raise TypeError(
            f"max_memory must be a number of MB, such as 4000, not {holder.max_memory!r}."
        )


@dataclass(frozen=True)
class Options:
    """The options of ``DIVA`` at the start of a run, checked as far as they can be alone.

    ``mo_coeff`` holds the orbitals that ``frozen`` counts, if they are not the mean field's.
    """

    functional: AnyFunctional
    algorithm: str = "soft"
    trial: str = "model"
    init_potential: str | ArrayLike = "direct"
    frozen: int | list[int] | None = None
    conv_tol: float = 1e-8
    conv_tol_dm: float = 1e-5
    conv_tol_gap: float = 1e-4
    max_cycle: int = 200
    searches: int | None = None
    executor: Executor | None = None
    chkfile: str | os.PathLike[str] | None = None
    callback: Callable[[Cycle], object] | None = None
    step_callback: Callable[[Cycle], object] | None = None
    mo_coeff: Array | None = None

    @classmethod
    def checked(cls, **values: Any) -> Options:
        for name in _CHOICES:
            check_choice(name, values[name])
        for name in _TOLERANCES:
            check_tolerance(name, values[name])
        check_count("max_cycle", values["max_cycle"])
        if values["searches"] is not None:
            check_count("searches", values["searches"])
        for name in ("callback", "step_callback"):
            if not (values[name] is None or callable(values[name])):
                raise TypeError(f"{name} must be a function or None, not {values[name]!r}.")
        if not (values["executor"] is None or hasattr(values["executor"], "submit")):
            raise TypeError(
                "executor must be None or a concurrent.futures executor, such as a "
                f"ProcessPoolExecutor or Dask's client.get_executor(), not {values['executor']!r}."
            )
        values["functional"] = functionals.resolve(values["functional"])
        values["frozen"] = checked_frozen(values["frozen"])
        options = cls(**values)
        if options.frozen and (options.algorithm == "scaling" or not options.starts_directly):
            raise ValueError(
                'algorithm="scaling" and init_potential act on sites, which the active orbitals '
                "lack. Leave them at their defaults, or set frozen = None."
            )
        return options

    @property
    def solver(self) -> Settings:
        multi = self.algorithm == "multi" or (self.algorithm, self.trial) == ("soft", "ray")
        return Settings(
            conv_tol=self.conv_tol,
            conv_tol_dm=self.conv_tol_dm,
            conv_tol_gap=self.conv_tol_gap,
            max_cycle=self.max_cycle,
            trial=self.trial,
            multi=multi,
        )

    @property
    def functional_of_matrix(self) -> FunctionalOfMatrix:
        """The functional, for work that needs one of γ."""
        if not isinstance(self.functional, FunctionalOfMatrix):
            raise no_function_of_gamma(self.functional)
        return self.functional

    @property
    def starts_directly(self) -> bool:
        return isinstance(self.init_potential, str) and self.init_potential == "direct"

    def refuse_too_large(
        self, size: int, nelec: Array, integrals: Integrals | None, max_memory: float
    ) -> None:
        """A ``Reserve`` for the active orbitals. Frozen ones below the Fermi level are full."""
        frozen = frozen_indices(self.frozen or 0)
        active = max(size - len(frozen), 1)
        electrons = (nelec - (frozen < nelec.min()).sum()).clip(0, active)
        self.functional.refuse_too_large(active, electrons, integrals, max_memory)

    def refuse_those_of_matrices(self, variables: str) -> None:
        """For a functional that is minimised over these ``variables``, and not over γ."""
        functional = self.functional
        if self.algorithm in ("multi", "scaling"):
            raise ValueError(
                f'algorithm="{self.algorithm}" interpolates density matrices, but {functional!r} '
                "is no function of the density matrix alone. Leave algorithm at its default."
            )
        if self.trial != "model" or not self.starts_directly:
            raise ValueError(
                f"trial and init_potential steer a search over density matrices, but "
                f"{functional!r} is minimised over {variables}. Leave both at their defaults."
            )
        if self.algorithm == "mono":
            warnings.warn(f"algorithm has no effect on {functional!r}.", stacklevel=6)

    def warn_unused(self) -> None:
        if self.mo_coeff is not None and not self.frozen:
            warnings.warn(
                "mo_coeff has no effect without frozen: all orbitals are optimised.", stacklevel=3
            )
        if self.executor is not None and not self.functional.takes_executor:
            warnings.warn(
                f"executor has no effect on {self.functional!r}: its searches build on one "
                "another's J and K.",
                stacklevel=3,
            )
        if self.algorithm != "soft" and not self.starts_directly:
            warnings.warn('init_potential has no effect unless algorithm="soft".', stacklevel=3)
        if self.algorithm == "scaling" and self.trial != "model":
            warnings.warn('trial has no effect with algorithm="scaling".', stacklevel=3)


# Those that are attributes of ``DIVA``. Its own mo_coeff is a result.
NAMES = tuple(field.name for field in fields(Options) if field.name != "mo_coeff")
