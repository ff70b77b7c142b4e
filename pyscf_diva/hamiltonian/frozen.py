"""The frozen core: the Hamiltonian that the active orbitals see, as in CASCI.

E_0 ← E_0 + tr[(2h + V) γ_core]        h ← h + V,        V = 2 J[γ_core] − K[γ_core]
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyscf_diva.density import Array, Indices, compose
from pyscf_diva.hamiltonian.basis import Basis
from pyscf_diva.hamiltonian.hamiltonian import Hamiltonian, for_each_spin
from pyscf_diva.hamiltonian.integrals import Integrals
from pyscf_diva.hamiltonian.mean_field import MeanField
from pyscf_diva.hamiltonian.orbitals import by_spin, checked_orbitals

# A frozen orbital's occupation in the mean field is 0 or 2 to within this.
_WHOLE = 1e-3


def _is_integer(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def checked_frozen(frozen: Any) -> int | list[int] | None:
    """The option as plain data. None if it freezes nothing."""
    if frozen is None:
        return None
    if _is_integer(frozen) and frozen >= 0:
        return int(frozen) or None
    listed = isinstance(frozen, (list, tuple, range)) or np.ndim(frozen) == 1
    if listed and all(map(_is_integer, frozen)):
        return [int(index) for index in frozen] or None
    raise ValueError(
        f"frozen must be a number of orbitals or a list of their indices, not {frozen!r}. Both "
        "spins share it: of UMP2's make_fno, pass frozen[0]. set_frozen() picks the chemical core."
    )


def frozen_indices(frozen: int | list[int]) -> Indices:
    """The orbitals of the mean field that the option names."""
    return np.arange(frozen) if isinstance(frozen, int) else np.array(frozen)


def checked_choice(mo_coeff: Any, overlap: Array) -> Array:
    """The user's orbitals (nao, count) for ``frozen`` to count. Of two spins, the first."""
    try:
        return checked_orbitals(mo_coeff, overlap).copy()
    except (ValueError, TypeError, IndexError, NotImplementedError):
        raise ValueError(
            f"mo_coeff must hold real, orthonormal orbitals as columns of {len(overlap)} rows, in "
            "the AO basis of this geometry, as MP2's make_fno returns them."
        ) from None


def orbitals_to_freeze(mf: MeanField, mo_coeff: ArrayLike | None) -> tuple[Array, Array]:
    """The orbitals that ``frozen`` counts, and the electrons that the mean field gives each.

    They are ``mo_coeff``, or else those of the mean field's first spin.
    """
    spins = by_spin(mf)
    orbitals = np.asarray(spins[0][0])
    if mo_coeff is not None:
        orbitals = checked_choice(mo_coeff, mf.get_ovlp())
    count = orbitals.shape[1]
    filling = np.sum([np.append(n, np.zeros(count))[:count] for _, n in spins], axis=0)
    return orbitals, filling


@dataclass(frozen=True)
class Partition:
    """Orbitals in the AO basis: the frozen ``full`` and ``empty`` ones, and the ``active``."""

    full: Array
    active: Array
    empty: Array

    @classmethod
    def of_mean_field(
        cls, whole: Hamiltonian, frozen: int | list[int], mo_coeff: ArrayLike | None = None
    ) -> Partition:
        """``mo_coeff`` stands in for the mean field's orbitals."""
        orbitals, filling = orbitals_to_freeze(whole.mf, mo_coeff)
        chosen = frozen_indices(frozen)
        count = len(filling)
        if not 0 <= chosen.min() <= chosen.max() < count or len(set(chosen)) < len(chosen):
            raise ValueError(
                f"frozen = {frozen} must name different orbitals of mf, 0 to {count - 1}."
            )
        full = chosen[filling[chosen] > 2 - _WHOLE]
        empty = chosen[(filling[chosen] < _WHOLE) & isinstance(frozen, list)]
        if len(full) + len(empty) < len(chosen):
            raise ValueError(
                f"frozen = {frozen} takes an orbital that is not doubly occupied in mf. "
                "Freeze fewer. Only a list may also name empty ones."
            )
        # In the Löwdin basis, where the active space is simply the rest.
        basis = whole.basis
        held = len(chosen)
        given = basis.dual.T @ orbitals[:, np.concatenate([full, empty])]
        frame, triangle = np.linalg.qr(given, mode="complete")
        frame[:, :held] *= np.sign(triangle.diagonal())
        frame = basis.orbitals_to_ao(frame)
        if held == frame.shape[1]:
            raise ValueError(f"frozen = {frozen} leaves no active orbital. Freeze fewer.")
        return cls(
            full=frame[:, : len(full)], active=frame[:, held:], empty=frame[:, len(full) : held]
        )

    @classmethod
    def of_results(cls, mo_coeff: Array, full: int, empty: int) -> Partition:
        orbitals = mo_coeff.reshape(-1, *mo_coeff.shape[-2:])[0]
        return cls(*np.split(orbitals, [full, orbitals.shape[1] - empty], axis=1))

    def distance(self, other: Partition, basis: Basis) -> float:
        """The largest overlap of one of our active orbitals with a frozen one of the other."""
        frozen = np.hstack([other.full, other.empty])
        return float(abs(self.active.T @ basis.dual @ basis.dual.T @ frozen).max(initial=0))


def active_hamiltonian(
    whole: Hamiltonian, partition: Partition, integrals: Integrals
) -> Hamiltonian:
    """The field of the core comes from these ``integrals``, which are those of the functional."""
    dual = whole.basis.dual
    core = compose(partition.full, np.ones(partition.full.shape[1]))
    coulomb, exchange = integrals.get_jk(core, core[None])
    potential = 2 * np.asarray(coulomb) - exchange[0]
    hcore = dual @ whole.hcore @ dual.T
    core_energy = float(np.vdot(2 * hcore.mean(axis=0) + potential, core))
    basis = Basis(partition.active, dual @ (dual.T @ partition.active))
    return Hamiltonian(
        mf=whole.mf,
        integrals=whole.integrals,
        basis=basis,
        hcore=for_each_spin(basis.operator(hcore + potential), whole.nelec),
        nelec=whole.nelec - partition.full.shape[1],
        energy_nuc=whole.energy_nuc + core_energy,
        max_memory=whole.max_memory,
        solvent=whole.solvent.beside(2 * core) if whole.solvent else None,
        whole=whole,
        builds=whole.builds + 1,
    )
