"""The results of a run as plain data, in PySCF's conventions."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pyscf import gto

from pyscf_diva.density import Array, Density, Indices, angles_of, compose, spin_summed, unstack
from pyscf_diva.functionals import AnyFunctional
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.hamiltonian.frozen import Partition
from pyscf_diva.records import Cycle, PseudoKohnSham, StopReason
from pyscf_diva.results.natural_orbitals import in_phase
from pyscf_diva.results.orbital_terms import OrbitalTerms
from pyscf_diva.solvers.outcome import Outcome
from pyscf_diva.solvers.pks import Ensemble, Inversion

SomeResults = TypeVar("SomeResults", bound="Results")


@dataclass(frozen=True)
class FrozenOrbitals:
    """The option ``frozen``, and how many of the first orbitals and of the last it froze."""

    option: int | list[int] | None = None
    full: int = 0
    empty: int = 0

    def active(self, size: int) -> slice:
        return slice(self.full, size - self.empty)


@dataclass(frozen=True, kw_only=True)
class GivenOrbitals:
    """All orbitals of a start, in the AO basis. Outside the pairs, their occupations descend.

    ``mo_occ`` and ``frozen`` are known if they come from a calculation.
    """

    mo_coeff: Array
    pairs: list[list[int]] | None
    mo_occ: Array | None = None
    frozen: FrozenOrbitals | None = None


class StoredPart(NamedTuple):
    """A part of a chkfile: its large arrays, and the rest as plain data."""

    datasets: dict[str, Any]
    details: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Shown:
    """The results that ``DIVA`` shows as its own attributes. Its docstring explains them."""

    e_tot: float
    e_corr: float
    converged: bool
    stop_reason: StopReason
    cycles: int
    gap: float
    mu: float | Array
    mo_coeff: Array
    mo_occ: Array
    mo_energy: Array
    history: list[Cycle]
    jk_builds: int
    e_lower_bound: float | None = None
    oao_coeff: Array | None = None
    site_occ: Array | None = None
    double_occupation: Array | None = None
    weights: Array | None = None
    trial_matrices: Array | None = None
    minima: Array | None = None
    pairs: list[list[int]] | None = None


SHOWN = tuple(field.name for field in fields(Shown))


@dataclass(frozen=True, kw_only=True)
class Results(Shown):
    """Those of a functional of γ. The other kinds add to them, and override its hooks.

    Attributes:
        functional, algorithm, frozen: What the run used, whatever the options are by now.
        onsite: U of each site, if the interaction is on-site.
        pks_inversion: All that is needed to build the pKS system. None without Löwdin orbitals.
        pks_ensemble: That system, once it has been built.
        fingerprint: That of the Hamiltonian. Results that version 0.4 pickled have none.
        is_kept: Whether it is a state that the user chose, and that later runs stay in.
    """

    functional: AnyFunctional
    algorithm: str = "soft"
    frozen: FrozenOrbitals = FrozenOrbitals()
    onsite: Array | None = None
    pks_inversion: Inversion | None = None
    pks_ensemble: Ensemble | None = None
    fingerprint: list[float] | None = None
    is_kept: bool = False

    # Whether γ is all there is to know of the minimum.
    is_fixed_by_density: ClassVar[bool] = True
    # A minimum that is lower by this many Eh is another branch of a curve. Smaller gains lie in
    # how the weak orbitals are shared out, and to take them would only make the surface rough.
    other_branch: ClassVar[float] = 4e-3

    @property
    def format_version(self) -> int:
        """The chkfile format that they are written in."""
        return 3

    def density(self, from_ao: Array | None = None) -> Density:
        """The natural orbitals and occupations of each spin, in the AO basis or another."""
        occupations = np.atleast_2d(self.mo_occ)
        orbitals = self.mo_coeff.reshape(len(occupations), *self.mo_coeff.shape[-2:])
        orbitals = orbitals if from_ao is None else from_ao @ orbitals
        return Density(orbitals, angles_of(occupations * len(occupations) / 2))

    def matches_density(self, dm: ArrayLike) -> bool:
        """Whether that is their density matrix, in the AO basis."""
        own = compose(self.mo_coeff, self.mo_occ)
        size = own.shape[-1]
        if np.shape(dm)[-2:] != (size, size):
            return False
        ours = own.reshape(-1, size, size).sum(axis=0)
        theirs = np.reshape(dm, (-1, size, size)).sum(axis=0)
        return np.allclose(ours, theirs, rtol=1e-7, atol=1e-7)

    @property
    def partition(self) -> Partition:
        return Partition.of_results(self.mo_coeff, self.frozen.full, self.frozen.empty)

    def active(self: SomeResults) -> SomeResults:
        """Those of the orbitals that were not frozen."""
        kept = self.frozen.active(self.mo_occ.shape[-1])
        return replace(
            self,
            mo_coeff=self.mo_coeff[..., kept],
            mo_occ=self.mo_occ[..., kept],
            pairs=shifted(self.pairs, -self.frozen.full),
            frozen=FrozenOrbitals(),
        )

    @property
    def spin(self) -> Array:
        """n↑ − n↓ of each orbital, where one set of orbitals serves both spins. Else zero."""
        return np.zeros(self.mo_occ.shape[-1])

    @property
    def electrons_by_spin(self) -> Array:
        if self.mo_occ.ndim == 2:
            return self.mo_occ.sum(axis=1)
        return (self.mo_occ.sum() + np.array([1, -1]) * self.spin.sum()) / 2

    def spin_square(self) -> float | None:
        """None if the functional has no 2-RDM that keeps the spin."""
        return None

    def by_spin(self, mo_coeff: Any, mo_occ: Any) -> tuple[Any, Any]:
        """These orbitals and occupations. Those of a multiplet get a spin axis, as in ROHF."""
        spin = self.spin
        if spin.any() and np.shape(mo_occ) == spin.shape:
            return [mo_coeff, mo_coeff], (mo_occ + np.array([spin, -spin])) / 2
        return mo_coeff, mo_occ

    @property
    def has_nuclear_gradient(self) -> bool:
        return self.functional.has_nuclear_gradient

    @property
    def mu_is_first_line(self) -> bool:
        """Whether μ is minus the first ionisation energy, for want of a multiplier."""
        return self.pairs is not None

    @property
    def cure(self) -> str | None:
        """What to try, if the run has ended unconverged for a reason of its own kind."""
        return None

    @property
    def rank(self) -> float:
        """Of two results for one molecule, the one of lower rank is the better."""
        return self.e_tot

    @property
    def unmixable(self) -> Indices:
        """The orbitals that change the energy if they are mixed with others of their occupation."""
        return np.arange(0)

    def in_phase(self: SomeResults, mol: gto.Mole) -> SomeResults:
        """With the same sign for the partners of a degenerate irrep."""
        return replace(self, mo_coeff=in_phase(mol, self.mo_coeff))

    def as_start(self, mo_coeff: Array) -> GivenOrbitals | None:
        """What a run needs beside γ to follow this minimum, whose orbitals have become these."""
        return None

    def own_part(self) -> StoredPart:
        """What a chkfile holds of this kind alone."""
        return StoredPart({}, {})

    @staticmethod
    def wrote(stored: StoredPart) -> bool:
        """Whether a chkfile holds the ``own_part`` of this kind."""
        return True

    @staticmethod
    def own_fields(stored: StoredPart) -> dict[str, Any]:
        """The inverse of ``own_part``."""
        return {}


@dataclass(frozen=True, kw_only=True)
class OrbitalResults(Results):
    """Those of a functional of the orbitals. ``terms`` covers the active orbitals."""

    terms: OrbitalTerms

    is_fixed_by_density: ClassVar[bool] = False

    @property
    def spin(self) -> Array:
        return np.pad(self.terms.spin, (self.frozen.full, self.frozen.empty))

    @property
    def has_nuclear_gradient(self) -> bool:
        """The ``terms`` give it, even where a chkfile could not hold the functional."""
        return True

    @property
    def unmixable(self) -> Indices:
        return np.flatnonzero(self.spin == 0)

    def spin_square(self) -> float | None:
        """N (4 − N) / 4 − ½ Σ Γ_pqqp, of the active orbitals."""
        terms = self.terms
        if not terms.has_pairs:
            return None
        exchange = terms.exchange_weights - terms.pair_transfer()
        electrons = self.active().mo_occ.sum()
        return float(
            electrons * (4 - electrons) / 4 + exchange.sum() - terms.coulomb_weights.trace()
        )

    def in_phase(self, mol: gto.Mole) -> OrbitalResults:
        """They stay as they are, since λ hangs on the signs."""
        return self

    def as_start(self, mo_coeff: Array) -> GivenOrbitals:
        return GivenOrbitals(
            mo_coeff=mo_coeff, pairs=self.pairs, mo_occ=self.mo_occ, frozen=self.frozen
        )

    def own_part(self) -> StoredPart:
        return StoredPart(self.terms.datasets(), {"terms": self.terms.details()})

    @staticmethod
    def wrote(stored: StoredPart) -> bool:
        return "terms" in stored.details

    @staticmethod
    def own_fields(stored: StoredPart) -> dict[str, Any]:
        return {"terms": OrbitalTerms.restored(stored.datasets, stored.details["terms"])}


def shifted(pairs: list[list[int]] | None, offset: int) -> list[list[int]] | None:
    return None if pairs is None else [[index + offset for index in pair] for pair in pairs]


def fields_of_run(
    energy: float, e_reference: float, outcome: Outcome[Any], hamiltonian: Hamiltonian
) -> dict[str, Any]:
    """The fields that every solver fills in the same way.

    ``e_reference`` is the Hartree–Fock energy of the mean field's density.
    """
    return {
        "e_tot": energy,
        "e_corr": energy - e_reference,
        "converged": outcome.stop_reason == "converged",
        "stop_reason": outcome.stop_reason,
        "cycles": len(outcome.history),
        "history": list(outcome.history),
        "minima": np.sort(outcome.minima or [energy]),
        "jk_builds": hamiltonian.builds + outcome.evaluations,
        "onsite": hamiltonian.onsite,
    }


def with_sites(
    results: SomeResults, hamiltonian: Hamiltonian, sites: Array, potential: Array
) -> SomeResults:
    """With the occupations (spins, n) of any Löwdin orbitals, and a guess at their potential."""
    if not hamiltonian.basis.has_sites:
        return results
    inversion = Inversion(
        hcore=hamiltonian.hcore[: len(sites)],
        site_occupations=sites,
        guess=potential,
        mu=np.atleast_1d(results.mu),
        scale=hamiltonian.scale,
    )
    oao_coeff = hamiltonian.oao_coeff
    return replace(
        results, oao_coeff=oao_coeff, site_occ=spin_summed(sites), pks_inversion=inversion
    )


def pseudo_kohn_sham(ensemble: Ensemble, oao_coeff: Array) -> PseudoKohnSham:
    """The pKS system as users see it."""
    return PseudoKohnSham(
        mo_energy=unstack(ensemble.levels),
        mo_coeff=unstack(oao_coeff @ ensemble.orbitals),
        mo_occ=spin_summed(ensemble.occupations),
    )
