"""The changes of one kind, as vectors of their independent elements: first κ, and then c.

The length of a vector is that of its κ_ai and its c_ijab with i > j and a > b, in spin orbitals.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations_with_replacement, product

import numpy as np

from pyscf_diva.density import Array, Indices
from pyscf_diva.packing import triangle
from pyscf_diva.response.hessian import Change
from pyscf_diva.response.orbitals import SpinOrbitals
from pyscf_diva.response.spin_tensor import (
    Key,
    SpinTensor,
    Symmetry,
    antisymmetrised,
    array_of,
    last_axes,
)

_OPPOSITE = (0, 1, 0, 1)
_CROSSED = (0, 1, 1, 0)


@dataclass(frozen=True)
class Family:
    """Amplitudes of one form: one for each of the ``holes`` (i, j) and ``particles`` (a, b).

    Each is the antisymmetrised tensor that has these ``signs`` there, in some blocks.

    Attributes:
        norm: The length of that tensor.
        copies: How often one of those blocks counts in a product with it.
    """

    signs: dict[Key, int]
    holes: tuple[Indices, Indices]
    particles: tuple[Indices, Indices]
    norm: Array | float = 1.0
    copies: int = 1

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.holes[0]), len(self.particles[0])

    @cached_property
    def places(self) -> tuple[Indices, ...]:
        i, j = self.holes
        return i[:, None], j[:, None], *self.particles


def _all_pairs(rows: int, columns: int) -> tuple[Indices, Indices]:
    first, second = np.indices((rows, columns)).reshape(2, -1)
    return first, second


def _of_open_shell(orbitals: SpinOrbitals, flips: int) -> list[Family]:
    def pairs(space: str, first: int, second: int) -> tuple[Indices, Indices]:
        rows, columns = orbitals.count(space, first), orbitals.count(space, second)
        return triangle(rows, diagonal=False) if first == second else _all_pairs(rows, columns)

    return [
        Family({(*holes, *particles): 1}, pairs("o", *holes), pairs("v", *particles))
        for holes, particles in product(combinations_with_replacement((0, 1), 2), repeat=2)
        if sum(particles) - sum(holes) == flips
    ]


def _of_singlets(strong: int, weak: int) -> list[Family]:
    """Both pairs are singlets, or both are triplets."""
    (i, j), (a, b) = triangle(strong), triangle(weak)
    norm = 2 * np.sqrt(np.outer(1 + (i == j), 1 + (a == b)), dtype=float)
    apart = triangle(strong, diagonal=False), triangle(weak, diagonal=False)
    return [
        Family({_OPPOSITE: 1, _CROSSED: -1}, (i, j), (a, b), norm, copies=2),
        Family({_OPPOSITE: 1, _CROSSED: 1}, *apart, norm=12**0.5, copies=6),
    ]


def _of_triplets(strong: int, weak: int) -> list[Family]:
    holes, particles = triangle(strong, diagonal=False), triangle(weak, diagonal=False)
    forms = [
        ((0, 0, 0, 0), holes, particles),
        (_OPPOSITE, holes, _all_pairs(weak, weak)),
        (_OPPOSITE, (np.arange(strong),) * 2, particles),
    ]
    return [Family({key: 1}, ij, ab, norm=2**0.5, copies=2) for key, ij, ab in forms]


@dataclass(frozen=True)
class Space:
    """The changes with this ``symmetry``, in which so many spins ``flip`` down."""

    orbitals: SpinOrbitals = field(repr=False)
    symmetry: Symmetry
    flips: int = 0

    @cached_property
    def families(self) -> list[Family]:
        counts = self.orbitals.count("o", 0), self.orbitals.count("v", 0)
        if self.symmetry is None:
            return _of_open_shell(self.orbitals, self.flips)
        return _of_singlets(*counts) if self.symmetry == "singlet" else _of_triplets(*counts)

    @cached_property
    def rotations(self) -> dict[Key, tuple[int, ...]]:
        """The shape of each block of κ_ai that is held."""
        keys = [(a, i) for a, i in product((0, 1), repeat=2) if a - i == self.flips]
        held = keys[:1] if self.symmetry else keys
        return {key: tuple(map(self.orbitals.count, "vo", key)) for key in held}

    @cached_property
    def _edges(self) -> Indices:
        shapes = [*self.rotations.values(), *(family.shape for family in self.families)]
        return np.cumsum([0, *(rows * columns for rows, columns in shapes)])

    @property
    def singles(self) -> int:
        """The number of rotations."""
        return int(self._edges[len(self.rotations)])

    def __len__(self) -> int:
        return int(self._edges[-1])

    @property
    def _rotation_norm(self) -> float:
        return 2**0.5 if self.symmetry else 1.0

    def differences(self, numbers: Array) -> Array:
        """x_i − x_a of each rotation, from one number for each spin orbital."""
        both = (
            [numbers[k] for k in map(self.orbitals.places, "vo", key)] for key in self.rotations
        )
        return np.concatenate([(strong - weak[:, None]).ravel() for weak, strong in both])

    def sums(self, numbers: Array) -> Array:
        """x_i + x_j + x_a + x_b of each amplitude, from one number for each spin orbital."""
        parts = []
        for family in self.families:
            each = self.orbitals.of_indices(numbers, next(iter(family.signs)))
            i, j, a, b = (x[places] for x, places in zip(each, family.places, strict=True))
            parts.append(((i + j) + (a + b)).ravel())
        return np.concatenate(parts)

    def blocks_of_rotations(self, vectors: Array) -> dict[Key, Array]:
        """The first elements of a stack of vectors, in their shapes."""
        parts = np.split(vectors[:, : self.singles], self._edges[1 : len(self.rotations)], axis=1)
        both = zip(self.rotations.items(), parts, strict=True)
        return {key: part.reshape(len(vectors), *shape) for (key, shape), part in both}

    def rotation_of(self, vectors: Array) -> SpinTensor:
        """κ of a stack of vectors, or of their first elements."""
        blocks = self.blocks_of_rotations(vectors)
        held = {key: (1 / self._rotation_norm, x) for key, x in blocks.items() if x.any()}
        return SpinTensor(held, self.symmetry)

    def amplitudes_of(self, vectors: Array) -> SpinTensor:
        blocks: dict[Key, Array] = {}
        parts = np.split(vectors, self._edges[len(self.rotations) : -1], axis=1)[1:]
        for family, part in zip(self.families, parts, strict=True):
            if not part.any():
                continue
            values = part.reshape(len(vectors), *family.shape) / np.asarray(family.norm, part.dtype)
            for key, sign in family.signs.items():
                shape = (len(vectors), *map(self.orbitals.count, "oovv", key))
                block = blocks.setdefault(key, np.zeros(shape, vectors.dtype))
                block[last_axes(family.places)] += sign * values
        held = {key: (1.0, block) for key, block in blocks.items()}
        return antisymmetrised(SpinTensor(held, self.symmetry))

    def unpack(self, vectors: Array) -> Change:
        """Of a stack (count, size)."""
        return Change(self.rotation_of(vectors), self.amplitudes_of(vectors))

    def pack_rotation(self, rotation: SpinTensor, count: int) -> Array:
        vectors = np.zeros((count, self.singles), self.orbitals.precision)
        for key, start, stop in zip(self.rotations, self._edges, self._edges[1:], strict=False):
            if block := rotation.block(key):
                vectors[:, start:stop] = self._rotation_norm * array_of(block).reshape(count, -1)
        return vectors

    def pack(self, change: Change, count: int) -> Array:
        """The inverse of ``unpack``, for a stack of so many."""
        parts = [self.pack_rotation(change.rotation, count)]
        for family in self.families:
            values = np.zeros((count, *family.shape), self.orbitals.precision)
            for key, sign in family.signs.items():
                if block := change.amplitudes.block(key):
                    values += sign * block[0] * block[1][last_axes(family.places)]
            values *= np.asarray(family.copies / family.norm, values.dtype)
            parts.append(values.reshape(count, np.prod(family.shape)))
        return np.hstack(parts)
