"""<pq||rs> in the natural spin orbitals. Those with four weak indices are never held."""

from __future__ import annotations

from functools import cache
from math import prod

import numpy as np

from pyscf_diva.cumulant.problem import Contraction
from pyscf_diva.cumulant.tensors import contiguous, sandwiched
from pyscf_diva.density import Array, Indices
from pyscf_diva.factors import Factors, with_exchange
from pyscf_diva.packing import triangle
from pyscf_diva.response.orbitals import SpinOrbitals
from pyscf_diva.response.spin_tensor import (
    Block,
    Key,
    SpinTensor,
    amplitudes,
    independent_keys,
    last_axes,
)


def spin_integrals(
    factors: Factors, orbitals: SpinOrbitals, coefficients: Array, *wanted: str
) -> list[SpinTensor]:
    """<pq||rs>, for each of the ``wanted`` spaces of its indices, such as "ovvo"."""
    nothing = np.zeros(orbitals.size)
    vectors = [with_exchange(factors, c, nothing, orbitals.precision)[0] for c in coefficients]

    @cache
    def part(spaces: str, spin: int) -> Array:
        whole = vectors[spin % len(vectors)]
        return contiguous(whole[tuple(orbitals.within(space, spin) for space in spaces)])

    @cache
    def direct(spaces: str, first: int, second: int) -> Array:
        """<pq|rs> = (pr|qs)."""
        chemists = factors.dot(part(spaces[::2], first), part(spaces[1::2], second))
        return contiguous(chemists.swapaxes(1, 2))

    def without_exchange(spaces: str) -> SpinTensor:
        def block(key: Key) -> Array | None:
            return direct(spaces, *key[:2]) if key[:2] == key[2:] else None

        return SpinTensor.of(block, 4, orbitals.symmetry)

    def antisymmetric(spaces: str) -> SpinTensor:
        swapped = spaces[:2] + spaces[:1:-1]
        return without_exchange(spaces) - without_exchange(swapped).transposed(0, 1, 3, 2)

    return list(map(antisymmetric, wanted))


class SpinIntegrals:
    """``coefficients`` (spins, n, n) are those of the orbitals, in the basis of the ``terms``.

    The attributes are named by the spaces of their indices: ``ovvo`` is <kb||cj>.
    """

    def __init__(self, terms: Contraction, orbitals: SpinOrbitals, coefficients: Array) -> None:
        self._terms = terms
        self._orbitals = orbitals
        self._coefficients = coefficients[[0, -1]]
        self.oooo, self.ooov, self.oovv, self.ovvo, self.vovv = spin_integrals(
            terms.factors, orbitals, coefficients, "oooo", "ooov", "oovv", "ovvo", "vovv"
        )

    def among(self, few: SpinOrbitals, columns: Array, *wanted: str) -> list[SpinTensor]:
        """Those of a ``few`` orbitals, which are these columns (spins, n, few) of ours."""
        coefficients = self._coefficients[: len(columns)] @ columns
        return spin_integrals(self._terms.factors, few, coefficients, *wanted)

    def _to_basis(self, matrices: Array, first: int, second: int) -> Array:
        stack = matrices.reshape(prod(matrices.shape[:-2]), *matrices.shape[-2:])
        return sandwiched(self._coefficients[first], stack, self._coefficients[second])

    def _from_basis(self, stack: Array, first: int, second: int) -> Array:
        return sandwiched(self._coefficients[first].T, stack, self._coefficients[second].T)

    def _exchange(self, matrices: dict[Key, Array], are_antisymmetric: bool) -> dict[Key, Array]:
        """Σ (pr|qs) x_…rs of each. Those of equal spins may be known to be antisymmetric."""
        is_odd = {key: are_antisymmetric and key[-1] == key[-2] for key in matrices}
        keys = sorted(matrices, key=is_odd.__getitem__, reverse=True)
        stacks = [self._to_basis(matrices[key], *key[-2:]) for key in keys]
        if not stacks:
            return {}
        odd = sum(len(stack) for key, stack in zip(keys, stacks, strict=True) if is_odd[key])
        edges = np.cumsum([len(stack) for stack in stacks[:-1]], dtype=int)
        fields = np.split(self._terms.ladder(np.concatenate(stacks), odd), edges)
        return {
            key: self._from_basis(field, *key[-2:]).reshape(matrices[key].shape)
            for key, field in zip(keys, fields, strict=True)
        }

    def field(self, x: SpinTensor) -> SpinTensor:
        """Σ <pr||qs> x_…sr, which is J − K. The last two indices run over all orbitals."""
        exchange = self._exchange({key: array for key, (_, array) in x.held.items()}, False)

        def coulomb(key: Key) -> Array | None:
            sources = [(spin, x.block((*key[:-2], spin, spin))) for spin in (0, 1)]
            blocks = [(spin, *block) for spin, block in sources if block]
            if key[-1] != key[-2] or not blocks:
                return None
            charge = sum(f * self._to_basis(array, spin, spin) for spin, f, array in blocks)
            potential = self._terms.factors.coulomb(np.asarray(charge))
            return self._from_basis(potential, *key[-2:]).reshape(blocks[0][2].shape)

        rank = len(next(iter(x.held), (0, 0)))
        return SpinTensor.of(coulomb, rank, x.symmetry) - x.mapped(lambda key, _: exchange[key])

    def _pairs(self, x: SpinTensor, key: Key) -> tuple[Indices, Indices]:
        """The i and j whose matrices give all others of this block."""
        rows, columns = (self._orbitals.strong[spin] for spin in key[:2])
        if key[0] == key[1] or x.symmetry is not None:
            return triangle(rows, diagonal=key[0] != key[1])
        i, j = np.indices((rows, columns)).reshape(2, -1)
        return i, j

    def ladder(self, weak: SpinTensor, mixed: SpinTensor | None = None) -> SpinTensor:
        """Z_ijpq = ½ Σ <pq||rs> x_ijrs for all p and q.

        x is antisymmetric. It has the ``weak`` part x_ijab, and the ``mixed`` one x_ijkb.
        """
        orbitals = self._orbitals
        parts = {"vv": weak}
        if mixed is not None:
            parts |= {"ov": mixed, "vo": -mixed.transposed(0, 1, 3, 2)}
        matrices: dict[Key, Array] = {}
        for key in dict.fromkeys(key for part in parts.values() for key in independent_keys(part)):
            for spaces, part in parts.items():
                if block := part.block(key):
                    pairs = (
                        block[0]
                        * block[1][(..., *self._pairs(weak, key), slice(None), slice(None))]
                    )
                    shape = (*pairs.shape[:-2], orbitals.size, orbitals.size)
                    whole = matrices.setdefault(key, np.zeros(shape, orbitals.precision))
                    whole[last_axes(map(orbitals.within, spaces, key[2:]))] = pairs

        independent: dict[Key, Block] = {}
        for key, field in self._exchange(matrices, True).items():
            i, j = self._pairs(weak, key)
            counts = (orbitals.strong[spin] for spin in key[:2])
            whole = np.zeros((*field.shape[:-3], *counts, *field.shape[-2:]), field.dtype)
            if key[0] == key[1]:
                whole[..., j, i, :, :] = -field
            elif weak.symmetry is not None:
                sign = 1 if weak.symmetry == "singlet" else -1
                whole[..., j, i, :, :] = sign * field.swapaxes(-1, -2)
            whole[..., i, j, :, :] = field
            independent[key] = 1.0, whole
        return amplitudes(independent, weak.symmetry)
