"""The results of a functional of amplitudes, as plain data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pyscf import gto

from pyscf_diva.cumulant.correlations import flip_trace
from pyscf_diva.cumulant.energy import NaturalFrame
from pyscf_diva.cumulant.problem import spins_of
from pyscf_diva.cumulant.spins import Blocks, Spins
from pyscf_diva.density import Array, transpose
from pyscf_diva.functionals import FunctionalOfAmplitudes, NotStored
from pyscf_diva.results.results import GivenOrbitals, Results, StoredPart
from pyscf_diva.solvers.amplitude.false_minima import HANDICAP


@dataclass(frozen=True, kw_only=True)
class AmplitudeTerms:
    """What the minimum leaves behind, besides γ. It covers the active orbitals.

    Attributes:
        strong: The number of strong orbitals of each spin.
        rotation: ``mo_coeff @ rotation`` are the orbitals of the amplitudes, the strong ones
            first. It has the shape (spins, n, n).
        amplitudes: c_ijab.
        fock, lagrangian: F and λ in ``mo_coeff``, of the same shape as the rotation.
        repulsion: The Hartree–Fock interaction of γ, with the solvent's energy. The results know
            their integrals by it.
    """

    strong: tuple[int, ...]
    rotation: Array
    amplitudes: Blocks
    fock: Array
    lagrangian: Array
    repulsion: float

    @property
    def spins(self) -> Spins:
        return spins_of(np.array(self.strong), self.rotation.shape[-1])


@dataclass(frozen=True, kw_only=True)
class NaturalState:
    """The minimum in its active natural orbitals, the strong ones first.

    The ``orbitals`` (spins, nao, n) are ``mo_coeff @ rotation``. All else is in them.
    """

    spins: Spins
    rotation: Array
    orbitals: Array
    occupations: Array
    t: Blocks
    fock: Array
    lagrangian: Array


@dataclass(frozen=True, kw_only=True)
class GivenAmplitudes(GivenOrbitals):
    terms: AmplitudeTerms


@dataclass(frozen=True, kw_only=True)
class AmplitudeResults(Results):
    """``advice`` is set if the run has met a limit of its functional."""

    functional: FunctionalOfAmplitudes | NotStored
    terms: AmplitudeTerms
    advice: str | None = None

    is_fixed_by_density: ClassVar[bool] = False
    # No orbitals are shared out here, so any gain above the errors of convergence counts.
    other_branch: ClassVar[float] = 1e-5

    @property
    def format_version(self) -> int:
        return 5 if self.is_kept else 4

    @property
    def known_functional(self) -> FunctionalOfAmplitudes:
        if isinstance(self.functional, NotStored):
            raise NotImplementedError(
                "These amplitudes are those of your own functional, which a chkfile does not hold. "
                "Give it to DIVA before update_from_chk()."
            )
        return self.functional

    def natural_state(self) -> NaturalState:
        terms = self.terms
        spins = terms.spins
        link = self.known_functional.link
        frame = NaturalFrame.of(spins, terms.amplitudes)
        rotation = terms.rotation @ frame.rotations.joined()
        return NaturalState(
            spins=spins,
            rotation=rotation,
            orbitals=self.active().mo_coeff @ rotation,
            occupations=frame.occupations(link),
            t=frame.cumulant_amplitudes(spins, link, terms.amplitudes),
            fock=transpose(rotation) @ terms.fock @ rotation,
            lagrangian=transpose(rotation) @ terms.lagrangian @ rotation,
        )

    def weak_occupations(self) -> Array:
        """The largest occupation of a weak spin orbital, and the second largest."""
        spins = self.terms.spins
        weak = spins.columns(np.atleast_2d(self.active().mo_occ) / spins.weight).weak
        return np.max([np.append(n, [0, 0])[:2] for n in weak], axis=0)

    def spin_square(self) -> float | None:
        """S_z² + ½ <S₊ S₋ + S₋ S₊>. That of a restricted run is 0 by symmetry."""
        strong = self.terms.strong
        if len(strong) == 1:
            return 0.0
        if isinstance(self.functional, NotStored):
            return None
        natural = self.natural_state()
        overlap = np.linalg.lstsq(natural.orbitals[0], natural.orbitals[1], rcond=None)[0]
        up, down = natural.occupations
        flips = up @ overlap**2 @ down + flip_trace(natural.spins, natural.t, overlap)
        return float((strong[0] - strong[1]) ** 2 / 4 + (up + down).sum() / 2 - flips)

    @property
    def mu_is_first_line(self) -> bool:
        return True

    @property
    def cure(self) -> str | None:
        return self.advice

    @property
    def rank(self) -> float:
        """Beyond a limit of the functional, the energy can lie far below the exact one."""
        return self.e_tot + (HANDICAP if self.advice else 0.0)

    def in_phase(self, mol: gto.Mole) -> AmplitudeResults:
        """The active orbitals have their signs already, and the terms hang on them."""
        return self

    def as_start(self, mo_coeff: Array) -> GivenAmplitudes:
        return GivenAmplitudes(
            mo_coeff=mo_coeff, pairs=None, mo_occ=self.mo_occ, frozen=self.frozen, terms=self.terms
        )

    def own_part(self) -> StoredPart:
        terms = self.terms
        datasets = {
            "rotation": terms.rotation,
            "amplitudes": terms.spins.pack(terms.amplitudes),
            "fock": terms.fock,
            "lagrangian": terms.lagrangian,
        }
        details = {"strong": terms.strong, "repulsion": terms.repulsion, "advice": self.advice}
        if self.is_kept:
            details["is_kept"] = True
        return StoredPart(datasets, {"cumulant": details})

    @staticmethod
    def wrote(stored: StoredPart) -> bool:
        return "cumulant" in stored.details

    @staticmethod
    def own_fields(stored: StoredPart) -> dict[str, Any]:
        datasets = stored.datasets
        details = stored.details["cumulant"]
        spins = spins_of(np.array(details["strong"]), datasets["rotation"].shape[-1])
        terms = AmplitudeTerms(
            strong=spins.strong,
            rotation=datasets["rotation"],
            amplitudes=spins.unpack(datasets["amplitudes"]),
            fock=datasets["fock"],
            lagrangian=datasets["lagrangian"],
            repulsion=details["repulsion"],
        )
        return {"terms": terms, "advice": details["advice"], "is_kept": "is_kept" in details}
