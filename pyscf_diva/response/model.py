"""A cheap model of the Hessian, which gives the guesses and the preconditioner.

The block of the rotations is diagonalised whole. That of the amplitudes is taken as diagonal, in
the orbitals that suit two holes and two particles. Among the nearest of those orbitals it is
diagonalised too, so that no double excitation is missed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from pyscf_diva.density import Array
from pyscf_diva.response.hessian import Change, ResponseHessian
from pyscf_diva.response.spaces import Space
from pyscf_diva.response.spin_tensor import (
    Key,
    SpinTensor,
    antisymmetrised,
    contract,
    on_amplitudes,
)

# Double excitations are sought among at least so many strong orbitals of each spin.
_NEAR_HOLES = 4
# There are at least so many weak ones.
_NEAR_PARTICLES = 6
# Both grow by one for so many states.
_STATES_PER_ORBITAL = 6
# A particle sees both holes, less its half of the other particle's repulsion.
_HOLES_SEEN = 1.5
# A rotation between equally occupied orbitals is scaled as if they differed by this much.
_LEAST_DIFFERENCE = 1e-3

# No denominator is smaller than this, relative to the energy scale.
_LEAST_DENOMINATOR = 0.03
# The model lacks the correlation of an excited state. So its errors go with the cumulant's energy
# for one electron, which counts as at least this, relative to the energy scale.
_LEAST_CORRELATION = 0.04
# They differ by less than so many times that among the single excitations, or among the doubles.
_WINDOW = 3
# Single excitations lie too high by less than so many times that.
_SINGLES_TOO_HIGH = 6


@dataclass(frozen=True)
class PairFrame:
    """The spin orbitals of the amplitudes, as the columns of ``rotation``, from the lowest level.

    Attributes:
        levels: Their share of the energy of a double excitation.
        bare_levels: Λ in them.
    """

    rotation: Array
    levels: Array
    bare_levels: Array

    @classmethod
    def of(cls, hessian: ResponseHessian) -> PairFrame:
        orbitals, g = hessian.orbitals, hessian.integrals
        levels = np.zeros(2 * orbitals.size)
        rotation = np.zeros((len(levels), len(levels)))

        def diagonalise(space: str, matrix: Array) -> None:
            for own in (orbitals.places(space, spin) for spin in (0, 1)):
                levels[own], rotation[own, own] = np.linalg.eigh(matrix[own, own])

        diagonalise("o", hessian.levels)
        near = np.hstack([rotation[:, orbitals.places("o", s)][:, :_NEAR_HOLES] for s in (0, 1)])
        density = near @ near.T / near.shape[1]
        hole = orbitals.blocked(density, "oo", orbitals.symmetry)
        field = orbitals.whole(
            oo=contract("kilj,kl->ij", g.oooo, hole), vv=contract("kabl,kl->ab", g.ovvo, hole)
        )
        diagonalise("v", hessian.levels + _HOLES_SEEN * field)
        levels += orbitals.is_strong * np.vdot(field, density) / 2
        return cls(rotation, levels, rotation.T @ hessian.levels @ rotation)


class HessianModel:
    """That of one ``space``.

    Its vectors have their amplitudes in the ``frame``, and their rotations scaled by √S. So the
    ``metric`` is 1, but for rotations between orbitals whose occupations meet or cross.
    """

    def __init__(
        self, hessian: ResponseHessian, space: Space, frame: PairFrame, scale: float
    ) -> None:
        self.space = space
        self._hessian = hessian
        self._frame = frame
        self._scale = scale
        precision = space.orbitals.precision
        differences = space.differences(hessian.n)
        sizes = np.maximum(abs(differences), _LEAST_DIFFERENCE)
        self._weights = (sizes**-0.5).astype(precision)
        self.metric = np.ones(len(space), precision)
        self.metric[: space.singles] = differences / sizes

        block = hessian.among_rotations(space.rotation_of(np.diag(self._weights)))
        block = space.pack_rotation(block, space.singles) * self._weights
        self._singles, self._modes = scipy.linalg.eigh((block + block.T) / 2, driver="evd")
        self._doubles = space.sums(frame.levels)

    def change(self, vectors: Array) -> Change:
        """A stack of vectors, in the natural orbitals."""
        space = self.space
        return Change(
            space.rotation_of(vectors[:, : space.singles] * self._weights),
            space.orbitals.rotated(space.amplitudes_of(vectors), self._frame.rotation.T),
        )

    def derivatives(self, change: Change, count: int) -> Array:
        """The transpose of ``change``, for a stack of so many."""
        space = self.space
        amplitudes = space.orbitals.rotated(change.amplitudes, self._frame.rotation)
        vectors = space.pack(Change(change.rotation, amplitudes), count)
        vectors[:, : space.singles] *= self._weights
        return vectors

    def solve(self, residuals: Array, frequencies: Array) -> Array:
        """|H − ω|⁻¹ r, for each residual and its own frequency."""
        shifts = frequencies.astype(residuals.dtype)[:, None]

        def divided(numerators: Array, levels: Array) -> Array:
            return numerators / abs(levels - shifts).clip(min=_LEAST_DENOMINATOR * self._scale)

        singles, doubles = np.hsplit(residuals, [self.space.singles])
        singles = divided(singles @ self._modes, self._singles) @ self._modes.T
        return np.hstack([singles, divided(doubles, self._doubles)])

    def _near(self, states: int) -> Space:
        """That of the nearest orbitals. It has room for so many states, unless it is the whole."""
        orbitals = self.space.orbitals
        for more in range(states // _STATES_PER_ORBITAL, orbitals.size + states):
            # Both spins have the same number of orbitals, and the same number of far holes.
            far = max(0, min(orbitals.strong) - _NEAR_HOLES - more)
            size = min(orbitals.size, max(orbitals.strong) + _NEAR_PARTICLES + more) - far
            strong = orbitals.strong[0] - far, orbitals.strong[1] - far
            near = replace(self.space, orbitals=replace(orbitals, strong=strong, size=size))
            if len(near) - near.singles >= states:
                break
        return near

    def _near_doubles(self, states: int, count: int) -> tuple[Array, SpinTensor]:
        """At most ``count`` of the lowest among the nearest orbitals, with their energies."""
        orbitals = self.space.orbitals
        near = self._near(states)
        few = near.orbitals
        places = [
            orbitals.places(side, spin).start + np.arange(few.count(side, spin))
            for spin in (0, 1)
            for side in "ov"
        ]
        chosen = np.concatenate(places).reshape(2, few.size)
        spins = range(1 if orbitals.symmetry else 2)
        columns = [self._frame.rotation[orbitals.places("p", s), chosen[s]] for s in spins]
        g = self._hessian.integrals.among(few, np.array(columns), "oooo", "ovvo", "vvvv")
        levels = self._frame.bare_levels[np.ix_(chosen.ravel(), chosen.ravel())]

        units = np.eye(len(near), dtype=few.precision)[near.singles :]
        c = near.amplitudes_of(units)
        product = antisymmetrised(
            contract("ik,kjab->ijab", few.blocked(levels / 2, "oo", few.symmetry), c),
            contract("ac,ijcb->ijab", few.blocked(levels / 2, "vv", few.symmetry), c),
            (1 / 8) * contract("klij,klab->ijab", g[0], c),
            contract("kbcj,ikac->ijab", g[1], c),
            (1 / 8) * contract("abcd,ijcd->ijab", g[2], c),
        )
        block = near.pack(Change(near.rotation_of(units), product), len(units))[:, near.singles :]
        energies, modes = scipy.linalg.eigh(block, subset_by_index=(0, min(count, len(block)) - 1))

        def widened(key: Key, x: Array) -> Array:
            sizes = zip(map(orbitals.count, "oovv", key), x.shape[1:], strict=True)
            return np.pad(x, [(0, 0), *((0, whole - own) for whole, own in sizes)])

        return energies, on_amplitudes(near.amplitudes_of(modes.T @ units), widened)

    def guesses(self, states: int) -> Array:
        """Vectors for all that may be among so many lowest states."""
        space = self.space
        most_singles, most_doubles = most_guesses(states)
        singles = self._singles[:most_singles]
        vectors = np.zeros((len(singles), len(space)), self.metric.dtype)
        vectors[:, : space.singles] = self._modes.T[: len(singles)]
        doubles = np.zeros(0)
        if len(space) > space.singles:
            doubles, amplitudes = self._near_doubles(states, most_doubles)
            change = Change(SpinTensor({}, space.symmetry), amplitudes)
            vectors = np.vstack([vectors, space.pack(change, len(doubles))])

        last = np.sort(np.append(singles, doubles))[states - 1]
        last_single = singles[states - 1] if len(singles) >= states else np.inf
        correlation = max(self._hessian.correlation, _LEAST_CORRELATION * self._scale)
        window = _WINDOW * correlation
        highest_single = min(last_single + window, last + _SINGLES_TOO_HIGH * correlation)
        return vectors[np.append(singles < highest_single, doubles < last + window)]


def most_guesses(states: int) -> tuple[int, int]:
    """Of single excitations, and of double ones."""
    return 3 * states + 16, 2 * states + 6
