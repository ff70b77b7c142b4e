"""How the frozen orbitals of a Hartree–Fock mean field follow the nuclei: one Z-vector equation.

They are fixed by F_pq = 0 between orbitals of different classes: frozen and full, closed, open,
virtual, and frozen and empty. The energy with these conditions,

    E + Σ_spin tr(Z F)

is stationary in all orbitals for the right multipliers Z. That is a linear equation. In ROHF one
set of orbitals serves both spins, and a condition takes the Fock matrix of each spin whose
occupation differs between the two classes, or else their mean.
"""

from __future__ import annotations

from dataclasses import dataclass
from inspect import signature

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from pyscf_diva.density import Array, Indices, compose, diagonal, transpose
from pyscf_diva.hamiltonian.hamiltonian import Hamiltonian
from pyscf_diva.hamiltonian.mean_field import has_bare_orbitals
from pyscf_diva.hamiltonian.orbitals import by_spin

# The equation is solved to this norm of its residual, in Eh.
_TOLERANCE = 1e-8
# The keyword for the relative tolerance of GMRES, which SciPy 1.12 renamed.
_RELATIVE = "rtol" if "rtol" in signature(gmres).parameters else "tol"
# The equation gets so many builds of J and K.
_MOST_BUILDS = 200
# The preconditioner takes no smaller difference of levels than this, in Eh.
_LEAST_GAP = 0.05
# A frozen level that is closer than this to an active one cannot be told from it, in Eh.
_DEGENERATE = 1e-5
# Occupations are whole to within this.
_WHOLE = 1e-6


@dataclass(frozen=True)
class Response:
    """All in the AO basis. The first two have the shape (2, nao, nao).

    Attributes:
        multipliers: Z of each spin.
        gamma: The mean field's density matrix of each spin.
        weighted: What the conditions add to the energy-weighted density.
    """

    multipliers: Array
    gamma: Array
    weighted: Array


class HartreeFock:
    """The mean field of a Hamiltonian, with the indices of its ``frozen`` orbitals.

    Unless it ``has_field``, its F is h alone.
    """

    def __init__(self, hamiltonian: Hamiltonian, frozen: Indices) -> None:
        self._hamiltonian = hamiltonian
        sets = by_spin(hamiltonian.mf)
        self._is_restricted = len(sets) == 1
        if self._is_restricted:
            orbitals, total = sets[0]
            filled = np.array([total > 0.5, total > 1.5], dtype=float)
            self._n = filled if hamiltonian.nelec[0] >= hamiltonian.nelec[-1] else filled[::-1]
            misfit = self._n.sum(axis=0) - total
            self._orbitals = np.array([orbitals, orbitals])
        else:
            self._orbitals, occupations = map(np.array, zip(*sets, strict=True))
            self._n = occupations.round()
            misfit = self._n - occupations
        if abs(misfit).max() > _WHOLE:
            raise NotImplementedError(
                "Forces with frozen orbitals need a mean field with whole occupations. Run it "
                "without smearing, or set frozen = None."
            )
        self._is_frozen = np.isin(np.arange(self._n.shape[1]), frozen)
        self._gamma = compose(self._orbitals, self._n)
        self.has_field = not has_bare_orbitals(hamiltonian.mf)
        dual = hamiltonian.basis.dual
        hcore = dual @ hamiltonian.hcore @ dual.T
        self._fock = self._in_orbitals(hcore + self._field(self._gamma))
        self._shares = self._conditions()

    @property
    def _is_closed_shell(self) -> bool:
        return self._is_restricted and np.array_equal(*self._n)

    def _in_orbitals(self, operators: Array) -> Array:
        return transpose(self._orbitals) @ operators @ self._orbitals

    def _field(self, matrices: Array) -> Array:
        """J − K of each spin's matrix in the AO basis, with the reaction field of a solvent."""
        if not self.has_field:
            return np.zeros_like(matrices)
        total = matrices.sum(axis=0)
        distinct = matrices[:1] if self._is_closed_shell else matrices
        coulomb, exchange = self._hamiltonian.integrals.get_jk(total, distinct)
        solvent = self._hamiltonian.solvent
        return coulomb - exchange + (solvent(total)[1] if solvent else 0.0)

    def _conditions(self) -> Array:
        """The share of each spin's F_pq in each condition, of the shape (sets, 2, n, n)."""
        by_occupation = self._n[:, :, None] != self._n[:, None, :]
        by_freezing = self._is_frozen[:, None] != self._is_frozen
        if self._is_restricted:
            shares = np.where(by_occupation.any(axis=0), by_occupation, by_freezing)[None]
        else:  # the frozen orbitals are those of the first spin
            none = np.zeros_like(by_freezing)
            shares = np.array([[by_occupation[0] | by_freezing, none], [none, by_occupation[1]]])
        return np.tril(shares).astype(float)

    @property
    def error(self) -> float:
        """How far its conditions are from being met, in Eh."""
        return float(abs((self._shares * self._fock).sum(axis=1)).max())

    def _multipliers(self, unknowns: Array) -> Array:
        """Z of each spin, in its orbitals."""
        matrices = np.zeros(self._shares[:, 0].shape)
        matrices[self._shares.any(axis=1)] = unknowns
        lower = (self._shares * matrices[:, None]).sum(axis=0)
        return lower + transpose(lower)

    def _lagrangian(self, multipliers: Array) -> Array:
        """½ <q|∂/∂φ_p> of Σ tr(Z F), for each spin."""
        in_aos = self._orbitals @ multipliers @ transpose(self._orbitals)
        field = self._field(in_aos)
        solvent = self._hamiltonian.solvent
        if solvent and self.has_field:  # the nuclei have their part in any reaction field
            field = field - solvent(np.zeros_like(in_aos[0]))[1]
        return self._fock @ multipliers + self._in_orbitals(field) * self._n[:, None, :]

    def _torques(self, lagrangian: Array) -> Array:
        """Half the derivative by each rotation that has a condition."""
        if self._is_restricted:
            lagrangian = lagrangian.sum(axis=0, keepdims=True)
        return (lagrangian - transpose(lagrangian))[self._shares.any(axis=1)]

    def _differences_of_levels(self) -> Array:
        levels = diagonal(self._fock)
        differences = (self._shares * (levels[:, :, None] - levels[:, None, :])).sum(axis=1)
        is_split = (self._is_frozen[:, None] != self._is_frozen) & self._shares[0].any(axis=0)
        if (abs(differences[0][is_split]) < _DEGENERATE).any():
            raise ValueError(
                "frozen takes a part of a degenerate level, so the frozen orbitals are arbitrary, "
                "and there are no forces. Freeze the whole level, or none of it."
            )
        differences = differences[self._shares.any(axis=1)]
        return np.copysign(np.maximum(abs(differences), _LEAST_GAP), differences)

    def response(self, lagrangian: Array) -> Response:
        """For an energy that is stationary in all but the frozen orbitals.

        ``lagrangian`` is its Σ |q> λ_qp <p| of both spins together, in the AO basis.
        """
        dual = self._hamiltonian.basis.dual
        to_orbitals = self._orbitals[0].T @ dual @ dual.T
        own = to_orbitals @ lagrangian @ to_orbitals.T
        own = own * (self._is_frozen[:, None] | self._is_frozen)
        torques = self._torques(np.array([own, np.zeros_like(own)]))
        differences = self._differences_of_levels()

        def scaled_torques(scaled: Array) -> Array:
            return self._torques(self._lagrangian(self._multipliers(scaled / differences)))

        operator = LinearOperator((len(torques),) * 2, scaled_torques, dtype=float)
        tolerances = {"atol": _TOLERANCE, _RELATIVE: 0.0}
        scaled, failure = gmres(operator, -torques, restart=_MOST_BUILDS, maxiter=1, **tolerances)
        if failure:
            raise RuntimeError(
                "The response of the frozen orbitals did not converge: the mean field is close to "
                "an instability. Mend it with mf.stability(), or set frozen = None."
            )
        multipliers = self._multipliers(scaled / differences)
        orbitals = self._orbitals
        return Response(
            multipliers=orbitals @ multipliers @ transpose(orbitals),
            gamma=self._gamma,
            weighted=(orbitals @ self._lagrangian(multipliers) @ transpose(orbitals)).sum(axis=0),
        )
