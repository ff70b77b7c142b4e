"""The one-particle density matrix γ, and the geometry of the set Ω that holds it.

Every array has a leading spin axis: of length 1 for a closed shell, where the one
channel counts twice, and of length 2 otherwise. The basis is orthonormal. Ω is the set
of symmetric matrices with eigenvalues in [0, 1] and a given trace for each channel.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

Indices = NDArray[np.intp]
Array = NDArray[np.float64]

RIGHT_ANGLE = np.pi / 2
# An occupation this close to 0 or 1 is an integer spoilt by rounding.
INTEGER = 1e-9
# Levels closer than this share of the spectrum's width form one shell.
_DEGENERATE = 1e-10
# An imaginary part below this share of the largest element is rounding, as that of exp(iπ).
_IMAGINARY = 1e-12


def as_array(values: Any) -> NDArray[Any]:
    """Whatever NumPy takes for an array, or a matrix of ``scipy.sparse``."""
    return np.asarray(values.toarray() if scipy.sparse.issparse(values) else values)


def is_real(values: NDArray[Any]) -> bool:
    """Whether there is no imaginary part but rounding errors."""
    if not np.iscomplexobj(values):
        return True
    return bool((abs(values.imag) <= _IMAGINARY * abs(values.real).max(initial=0)).all())


def transpose(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def diagonal(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def diagonal_matrix(values: Array) -> Array:
    return values[..., None] * np.eye(values.shape[-1])


def unstack(values: Array) -> Array:
    """Drop the spin axis of a closed shell, as PySCF does."""
    return values[0] if len(values) == 1 else values


def spin_summed(occupations: Array) -> Array:
    """Occupations as users see them: a closed shell's are doubled."""
    return unstack(occupations * (2 / len(occupations)))


def pair_sum(values: Array) -> Array:
    """The matrix of a_p + a_q."""
    return values[..., :, None] + values[..., None, :]


def pair_difference(values: Array) -> Array:
    """The matrix of a_p − a_q."""
    return values[..., :, None] - values[..., None, :]


def compose(vectors: Array, values: Array) -> Array:
    """The symmetric matrices (..., n, n) with eigenvectors in columns, and these eigenvalues."""
    return (vectors * values[..., None, :]) @ transpose(vectors)


def angles_of(occupations: Array) -> Array:
    """The x in [0, π/2] with sin²x = η."""
    return np.arcsin(np.sqrt(np.clip(occupations, 0.0, 1.0)))


@dataclass(frozen=True)
class Density:
    """The density matrix γ = Σ_p η_p |p><p| of each spin, in an orthonormal basis of n sites.

    It is held as natural orbitals and angles x. The occupations are η = sin²x, so √η and
    √(1 − η) keep their precision where η is nearly 0 or 1. Every array has a leading spin
    axis of length s: 1 for a closed shell, and 2 otherwise.

    A functional may use the attributes below, and the methods ``apply`` and ``pull_back``.

    Attributes:
        matrix : ndarray (s, n, n)
            γ of one spin in each channel.
        orbitals : ndarray (s, n, n)
            The natural orbitals, in columns.
        occupations : ndarray (s, n)
            Their occupations η, between 0 and 1, in no particular order.
        weight : float
            How many spins one channel stands for: 2 for a closed shell, and 1 otherwise.

    Examples:

    >>> from pyscf.diva.density import Density
    >>> gamma = Density.from_matrix(np.array([[[0.5, 0.14], [0.14, 0.5]]]))
    >>> gamma.weight
    2.0
    >>> gamma.occupations.round(6).tolist()
    [[0.36, 0.64]]
    >>> gamma.apply(np.sqrt).round(6).tolist()
    [[[0.7, 0.1], [0.1, 0.7]]]
    """

    orbitals: Array
    angles: Array

    @classmethod
    def from_matrix(cls, matrix: Array) -> Density:
        occupations, orbitals = np.linalg.eigh(matrix)
        return cls(orbitals, angles_of(occupations))

    @classmethod
    def nearest(cls, matrix: Array, nelec: Array) -> Density:
        """The γ in Ω for a matrix (s, n, n) that lies in Ω up to rounding errors."""
        density = cls.from_matrix(matrix)
        angles = density.angles
        if density.idempotent:
            angles = angles_of(density.occupations.round())
        return cls(density.orbitals, restore_trace(angles, nelec))

    @classmethod
    def filled(cls, orbitals: Array, levels: Array, nelec: Array) -> Density:
        """The ensemble ground state of a one-body Hamiltonian, from its eigenpairs."""
        levels = np.broadcast_to(levels, (len(nelec), levels.shape[-1]))
        filling = np.array([aufbau(row, count) for row, count in zip(levels, nelec, strict=True)])
        orbitals = np.broadcast_to(orbitals, (len(nelec), *orbitals.shape[-2:]))
        return cls(orbitals, angles_of(filling))

    @property
    def weight(self) -> float:
        """How many spins one channel stands for."""
        return 2.0 / len(self.angles)

    @cached_property
    def occupations(self) -> Array:
        return np.sin(self.angles) ** 2

    @cached_property
    def holes(self) -> Array:
        """1 − η."""
        return np.cos(self.angles) ** 2

    @cached_property
    def matrix(self) -> Array:
        return compose(self.orbitals, self.occupations)

    @cached_property
    def site_occupations(self) -> Array:
        """n, the diagonal of γ."""
        return (self.orbitals**2 @ self.occupations[..., None])[..., 0]

    @property
    def idempotent(self) -> bool:
        return bool(np.minimum(self.occupations, self.holes).max() < INTEGER)

    def to_natural(self, matrix: Array) -> Array:
        return transpose(self.orbitals) @ matrix @ self.orbitals

    def from_natural(self, matrix: Array) -> Array:
        return self.orbitals @ matrix @ transpose(self.orbitals)

    def apply(self, function: Callable[[Array], Array]) -> Array:
        """The matrix function f(γ).

        Args:
            function : callable
                f, which acts on each element of an array of occupations.

        Returns:
            f(γ) = Σ_p f(η_p) |p><p|, an ndarray (s, n, n).
        """
        return compose(self.orbitals, function(self.occupations.copy()))

    def pull_back(
        self,
        function: Callable[[Array], Array],
        derivative: Callable[[Array], Array],
        field: Array,
    ) -> Array:
        """The derivative of tr(field · f(γ)) with respect to γ, at a constant field.

        Occupations are held 1e-14 away from 0 and 1, where f' may be infinite.

        Args:
            function, derivative : callable
                f and f', which act on each element of an array of occupations.
            field : ndarray (s, n, n)
                A symmetric matrix for each channel, in the basis of ``matrix``.

        Returns:
            The derivative for each channel, an ndarray (s, n, n) in the same basis.
        """
        eta = np.clip(self.occupations, 1e-14, 1 - 1e-14)
        mean = pair_sum(eta) / 2
        step = pair_difference(eta)
        # Below this step the quotient loses more digits than the midpoint slope.
        close = abs(step) < np.maximum(1e-5 * np.minimum(mean, 1 - mean), 1e-11 * mean)
        quotient = pair_difference(function(eta.copy())) / np.where(close, 1.0, step)
        slopes = np.where(close, derivative(mean), quotient)
        return self.from_natural(slopes * self.to_natural(field))


def distance(first: Density, second: Density) -> float:
    """The Frobenius norm of the change in the spin-summed density matrix."""
    return first.weight * float(np.linalg.norm(first.matrix - second.matrix))


def is_variable(nelec: Array, size: int) -> NDArray[np.bool_]:
    """Which channels are neither empty nor full."""
    return (nelec > INTEGER) & (nelec < size - INTEGER)


def restore_trace(angles: Array, nelec: Array, counts: Array | float = 1.0) -> Array:
    """Scale every tan x by one factor per spin, so that Σ counts · sin²x = nelec.

    ``angles`` is (spin, n), ``nelec`` is (spin,), and ``counts`` holds the n degeneracies.
    """
    restored = angles.copy()
    counts = np.broadcast_to(counts, angles.shape[-1:])
    for row, target in zip(restored, nelec, strict=True):
        if not INTEGER < target < counts.sum() - INTEGER:
            row[:] = RIGHT_ANGLE if target > INTEGER else 0.0
            continue
        sine, cosine = np.sin(row), np.cos(row)
        for _ in range(100):
            eta = sine**2 / (sine**2 + cosine**2)
            excess = counts @ eta - target
            if abs(excess) < 2e-15 * target:
                break
            slope = 2 * counts @ (eta * (1 - eta)) + 1e-300
            sine = sine * np.exp(-excess / max(slope, abs(excess)))  # damped Newton
        row[:] = np.arctan2(sine, cosine)
    return restored


def site_response(density: Density) -> Array:
    """γ_ij (1 − γ)_ij: the response of the diagonal to a scaling of the sites."""
    return density.matrix * compose(density.orbitals, density.holes)


def solve_response(response: Array, right_side: Array) -> Array:
    """Solve with a ``site_response``, leaving out the directions that cannot move."""
    scale = 1 / np.sqrt(diagonal(response) + 1e-20)
    scaled = response * scale[..., None] * scale[..., None, :]
    inverse = np.linalg.pinv(scaled, 1e-11, hermitian=True)
    return scale * (inverse @ (scale * right_side)[..., None])[..., 0]


def restore_diagonal(density: Density, site_occupations: Array) -> Density:
    """Move γ inside Ω until its diagonal is ``site_occupations``, of shape (spin, n).

    The odds γ/(1 − γ) are scaled by one factor per site, on both sides. The logarithms
    of the factors solve a convex problem, whose Hessian is ``site_response``.
    """
    for _ in range(100):
        missing = site_occupations - density.site_occupations
        if abs(missing).max() < 1e-13:
            break
        step = solve_response(site_response(density), missing)
        step /= max(1.0, abs(step).max())
        particles = density.orbitals * np.sin(density.angles)[:, None, :]
        particles *= np.exp(step / 2)[..., None]
        holes = diagonal_matrix(np.cos(density.angles))
        frame = np.linalg.qr(np.concatenate([particles, holes], axis=1))[0]
        orbitals, sines, _ = np.linalg.svd(frame[:, : step.shape[-1]])
        density = Density(orbitals, np.arcsin(np.minimum(sines, 1.0)))
    return density


def shell_labels(levels: Array) -> NDArray[np.intp]:
    """Number the groups of degenerate values in an ascending array, from 0."""
    steps = np.diff(levels, prepend=levels[0])
    return np.cumsum(steps > _DEGENERATE * max(np.ptp(levels), abs(levels).max()))


def aufbau(levels: Array, nelec: float) -> Array:
    """Fill ascending levels. A degenerate Fermi level is filled evenly."""
    labels = shell_labels(levels)
    filled = np.clip(nelec - np.arange(len(levels)), 0.0, 1.0)
    return (np.bincount(labels, filled) / np.bincount(labels))[labels]
