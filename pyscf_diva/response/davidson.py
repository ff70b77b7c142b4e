"""The lowest roots of H z = ω Σ z, and the response to a field, by Davidson's method.

Neither matrix is definite. A state is a root of positive norm zΣz. A complex root has no norm, and
shows that the point is unstable.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from pyscf_diva.density import Array, Indices
from pyscf_diva.response.pencil import Parts, Pencil, overlaps
from pyscf_diva.response.subspace import Subspace

# The small problem is inverted at this ω, relative to the energy scale. It must be no root.
_SHIFT = -0.1 / np.pi
# A vector of length 1 has no norm, if that is below this.
_NO_NORM = 1e-6
# H is lifted by this, relative to the energy scale, or a root at exactly 0 would have none.
_LIFT = 1e-10
# A root at 0 can lose its norm, so no residual is measured against less than this.
_LEAST_NORM = 0.01
# A root is taken to fall by up to this many times its estimate of second order.
_FIRST_FALL = 1.5
# Once that is small, only soft directions are left, and it can be so many times more.
_LAST_FALL = 5.0
# It is small up to this, relative to the energy scale.
_SMALL_FALL = 0.004
# So many residuals are made at a time.
_AT_A_TIME = 6

# Is told the cycle, the energies, and their residuals.
Report = Callable[[int, Array, Array], None]


@dataclass(frozen=True)
class Roots:
    """By ascending ``energies``. The rows of ``coefficients`` have the norm 1, if they have any."""

    frequencies: NDArray[np.complex128]
    coefficients: NDArray[np.complex128]

    @property
    def energies(self) -> Array:
        """An imaginary root counts as negative."""
        return self.frequencies.real - self.frequencies.imag

    def __getitem__(self, some: slice | Indices) -> Roots:
        return Roots(self.frequencies[some], self.coefficients[some])

    def __len__(self) -> int:
        return len(self.frequencies)

    def owners(self) -> Indices:
        """The root that each of the ``rows`` belongs to."""
        return np.append(np.arange(len(self)), np.flatnonzero(self.frequencies.imag))

    def rows(self, factors: NDArray[np.complex128] | float = 1.0) -> Array:
        """The real parts of the coefficients times these factors, and then the imaginary ones."""
        coefficients = (factors * self.coefficients.T).T
        return np.vstack([coefficients.real, coefficients.imag[self.frequencies.imag != 0]])


def _ritz(subspace: Subspace, pencil: Pencil) -> Roots:
    hessian, metric = subspace.matrices()
    hessian += _LIFT * pencil.scale * np.eye(len(hessian))
    shift = _SHIFT * pencil.scale
    inverses, vectors = np.linalg.eig(np.linalg.solve(hessian - shift * metric, metric))
    norms = np.sum(vectors.conj() * (metric @ vectors), axis=0).real

    # Rounding can turn two equal roots into a complex pair, and leaves their vectors askew.
    real = np.where(inverses.imag < 0, vectors.imag, vectors.real)[:, norms > _NO_NORM]
    energies, mixing = scipy.linalg.eigh(real.T @ hessian @ real, real.T @ metric @ real)

    is_finite = abs(inverses) > _NO_NORM / pencil.scale
    is_complex = is_finite & (abs(norms) <= _NO_NORM) & (inverses.imag < 0)
    unstable = shift + 1 / inverses[is_complex]
    if pencil.is_paired:
        is_complex[is_complex] = unstable.real > -_NO_NORM * pencil.scale
    frequencies = np.append(energies, shift + 1 / inverses[is_complex])
    roots = Roots(frequencies + 0j, np.vstack([(real @ mixing).T, vectors.T[is_complex]]) + 0j)
    return roots[np.argsort(roots.energies)]


@dataclass(frozen=True)
class _Review:
    """Of some roots: their residuals' lengths, how far they will fall, and their next vectors."""

    errors: Array
    falls: Array
    corrections: list[list[Parts]]

    @classmethod
    def of(cls, roots: Roots, subspace: Subspace, pencil: Pencil) -> _Review:
        owners = roots.owners()
        rows, with_frequencies = roots.rows(), roots.rows(roots.frequencies)
        squares, falls = np.zeros((2, len(roots)))
        corrections: list[list[Parts]] = [[] for _ in range(len(roots))]
        for start in range(0, len(rows), _AT_A_TIME):
            some = slice(start, start + _AT_A_TIME)
            residuals = subspace.residuals(rows[some], with_frequencies[some])
            steps = pencil.solve(residuals, roots.frequencies.real[owners[some]])
            np.add.at(squares, owners[some], overlaps(residuals, residuals))
            np.add.at(falls, owners[some], overlaps(residuals, steps))
            for owner, *step in zip(owners[some], *steps, strict=True):
                corrections[owner].append(step)
        lengths = np.sum(abs(roots.coefficients) ** 2, axis=1)
        norms = np.maximum(1, _LEAST_NORM * lengths)
        return cls(np.sqrt(squares / norms), falls / norms, corrections)

    def stacked(self, chosen: Indices) -> Parts:
        steps = (step for root in chosen for step in self.corrections[root])
        return [np.array(part) for part in zip(*steps, strict=True)]


def lowest_roots(
    pencil: Pencil, states: int, tolerance: float, max_cycle: int, capacity: int, report: Report
) -> tuple[Roots, NDArray[np.bool_], Subspace]:
    """So many, with some spare ones, and whether each is known for sure.

    Every guess stays under watch, and is improved as long as it might fall among the lowest.
    """
    subspace = Subspace(pencil, capacity)
    guesses = pencil.kets.guesses(states)
    watched = len(guesses)
    for start in range(0, watched, _AT_A_TIME):
        subspace.add(pencil.joined(guesses[start : start + _AT_A_TIME]))
    del guesses  # to lower the peak memory

    def unfinished(roots: Roots, review: _Review) -> Indices:
        last = np.sort(roots.energies - review.falls)[:states][-1]
        soft = np.minimum(review.falls, _SMALL_FALL * pencil.scale)
        reach = roots.energies - _FIRST_FALL * review.falls - _LAST_FALL * soft
        is_wanted = (reach < last) | (np.arange(len(roots)) < states)
        return np.flatnonzero(is_wanted & (review.errors > tolerance))

    reviewed = watched
    for cycle in range(1, max_cycle + 1):
        roots = _ritz(subspace, pencil)[:watched]
        review = _Review.of(roots[:reviewed], subspace, pencil)
        chosen = unfinished(roots[:reviewed], review)
        if reviewed < watched and (not len(chosen) or cycle == max_cycle):
            review = _Review.of(roots, subspace, pencil)
            chosen = unfinished(roots, review)
        report(cycle, roots.energies[:states], review.errors[:states])
        if not len(chosen) or cycle == max_cycle:
            break
        reviewed = max(states, chosen[-1] + 1)
        corrections = review.stacked(chosen)
        del review  # to lower the peak memory
        if len(subspace) + len(corrections[0]) > capacity:
            subspace.collapse(roots.rows()[: capacity - states])
        if not subspace.add(corrections):
            roots = _ritz(subspace, pencil)[:watched]
            review = _Review.of(roots, subspace, pencil)
            chosen = unfinished(roots, review)
            break

    # A spare root that is still falling may belong below any that it can reach.
    spare = chosen[chosen >= states]
    unsure = (roots.energies - _LAST_FALL * review.falls)[spare].min(initial=np.inf)
    return roots, (review.errors <= tolerance) & (roots.energies <= unsure), subspace


def response(
    pencil: Pencil, fields: Parts, frequency: float, tolerance: float, max_cycle: int, capacity: int
) -> Array | None:
    """g (H − ω Σ)⁻¹ g between the ``fields``. None if it does not converge."""
    subspace = Subspace(pencil, capacity)
    residuals = fields
    solutions: Array = np.zeros((len(fields[0]), 0))
    for _ in range(max_cycle):
        sources = subspace.projected(fields)
        if len(subspace):
            hessian, metric = subspace.matrices()
            solutions = scipy.linalg.lstsq(hessian - frequency * metric, sources.T)[0].T
            images = subspace.residuals(solutions, frequency * solutions)
            residuals = [field - image for field, image in zip(fields, images, strict=True)]
        is_open = overlaps(residuals, residuals) > tolerance**2 * overlaps(fields, fields).max()
        if not is_open.any():
            return solutions @ sources.T
        if len(subspace) + is_open.sum() > capacity:
            subspace.collapse(solutions)
        frequencies = np.full(is_open.sum(), frequency)
        subspace.add(pencil.solve([part[is_open] for part in residuals], frequencies))
    return None
