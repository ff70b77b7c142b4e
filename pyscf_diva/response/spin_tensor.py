"""Tensors of spin orbitals, held as their blocks by spin.

Each block may have one more axis in front, which numbers several such tensors. Of the two factors
of a product, at most one has it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, Literal, NamedTuple

import numpy as np

from pyscf_diva.cumulant.tensors import add_to, combined, contracted
from pyscf_diva.density import Array

# The spin of each index: 0 is up, and 1 down.
Key = tuple[int, ...]
# A factor and an array. So a sign or a transposition costs no copy.
Block = tuple[float, Array]
# How a tensor of a closed shell turns with the spins. None stands for an open shell.
Symmetry = Literal["singlet", "triplet"] | None

_ALL_UP = (0, 0, 0, 0)


def _reversed(key: Key) -> Key:
    return tuple(1 - spin for spin in key)


def _is_held(key: Key, symmetry: Symmetry) -> bool:
    """With all spins reversed, a singlet's block stays and a triplet's changes its sign. And a
    singlet's block of four equal spins is the sum of the other two.
    """
    return symmetry is None or not (key[0] or (symmetry == "singlet" and key == _ALL_UP))


def _sum(blocks: list[Block]) -> Block:
    return blocks[0] if len(blocks) == 1 else (1.0, combined(*blocks))


@dataclass(frozen=True)
class SpinTensor:
    """``held`` has the blocks from which the ``symmetry`` gives all others. The rest are zero."""

    held: dict[Key, Block]
    symmetry: Symmetry

    @classmethod
    def of(cls, make: Callable[[Key], Array | None], rank: int, symmetry: Symmetry) -> SpinTensor:
        """``make`` is asked for each block that is held. It returns None for zero."""
        keys = (key for key in product((0, 1), repeat=rank) if _is_held(key, symmetry))
        made = ((key, make(key)) for key in keys)
        return cls({key: (1.0, array) for key, array in made if array is not None}, symmetry)

    @cached_property
    def blocks(self) -> dict[Key, Block]:
        """All that are not zero."""
        blocks = dict(self.held)
        if self.symmetry == "singlet" and any(len(key) == 4 for key in blocks):
            blocks[_ALL_UP] = _sum(list(self.held.values()))
        if self.symmetry is not None:
            sign = 1 if self.symmetry == "singlet" else -1
            blocks |= {_reversed(key): (sign * f, array) for key, (f, array) in blocks.items()}
        return blocks

    def block(self, key: Key) -> Block | None:
        if self.symmetry == "singlet" and len(set(key)) > 1:  # which spares the sum
            return self.held.get(_reversed(key) if key[0] else key)
        return self.held.get(key) if _is_held(key, self.symmetry) else self.blocks.get(key)

    def keys(self) -> Iterator[Key]:
        """Those of ``blocks``, without making any."""
        keys = list(self.held)
        if self.symmetry == "singlet" and any(len(key) == 4 for key in keys):
            keys.append(_ALL_UP)
        yield from keys
        if self.symmetry is not None:
            yield from map(_reversed, keys)

    def mapped(self, function: Callable[[Key, Array], Array]) -> SpinTensor:
        """With a linear function of each block, which must treat both spins of a singlet alike."""
        held = {key: (f, function(key, array)) for key, (f, array) in self.held.items()}
        return SpinTensor(held, self.symmetry)

    def transposed(self, *order: int) -> SpinTensor:
        """As ``numpy.transpose``."""
        held = {}
        for key in self.keys():
            new = tuple(key[axis] for axis in order)
            if _is_held(new, self.symmetry) and (block := self.block(key)):
                front = range(block[1].ndim - len(key))
                held[new] = block[0], block[1].transpose(*front, *(len(front) + k for k in order))
        return SpinTensor(held, self.symmetry)

    def __rmul__(self, factor: float) -> SpinTensor:
        return SpinTensor(
            {key: (factor * f, x) for key, (f, x) in self.held.items()}, self.symmetry
        )

    def __neg__(self) -> SpinTensor:
        return -1 * self

    def __add__(self, other: SpinTensor) -> SpinTensor:
        return total(self, other)

    def __sub__(self, other: SpinTensor) -> SpinTensor:
        return total(self, -other)


def total(*terms: SpinTensor) -> SpinTensor:
    """Their sum, in one pass."""
    keys = dict.fromkeys(key for term in terms for key in term.held)
    held = {key: _sum([term.held[key] for term in terms if key in term.held]) for key in keys}
    return SpinTensor(held, terms[0].symmetry)


class _Channels(NamedTuple):
    """A singlet as a matrix between two pairs of indices, each of a particle and a hole.

    The ``charge`` channel has the axes of the free pair first. In the ``spin`` one, the indices
    have these ``spins``.
    """

    charge: Array
    axes: str
    spin: Block
    spins: dict[str, int]

    @classmethod
    def of(cls, indices: str, tensor: SpinTensor, summed: str) -> _Channels:
        p, q = map(indices.index, summed)
        exchange, direct = sorted(tensor.held, key=lambda key: key[p] == key[q])
        axes = "".join(index for index in indices if index not in summed) + summed
        terms = [(2 * tensor.held[direct][0], tensor.held[direct][1]), tensor.held[exchange]]
        charge = combined(*((f, np.einsum(f"...{indices}->...{axes}", x)) for f, x in terms))
        spins = _reversed(exchange) if exchange[p] else exchange
        return cls(charge, axes, tensor.held[exchange], dict(zip(indices, spins, strict=True)))


def _has_channels(indices: str, tensor: SpinTensor, summed: str) -> bool:
    if tensor.symmetry != "singlet" or len(indices) != 4 or len(summed) != 2:
        return False
    p, q = map(indices.index, summed)
    return sorted(key[p] == key[q] for key in tensor.held) == [False, True]


def _ring(first: str, left: _Channels, second: str, right: _Channels, result: str) -> SpinTensor:
    """That of two singlets takes one product for each channel, and by blocks three."""
    charge = contracted(left.axes, left.charge, right.axes, right.charge, result)
    factor = left.spin[0] * right.spin[0]
    spin = contracted(first, left.spin[1], second, right.spin[1], result)
    add_to(charge, spin, -factor)
    direct = tuple(int(index in first) for index in result)
    exchange = tuple((left.spins | right.spins)[index] for index in result)
    blocks = {direct: (0.5, charge), exchange: (factor, spin)}
    return SpinTensor({_reversed(k) if k[0] else k: x for k, x in blocks.items()}, "singlet")


def contract(indices: str, left: SpinTensor, right: SpinTensor, odd: str = "") -> SpinTensor:
    """As ``numpy.einsum``, where each index stands twice.

    ``odd`` may name pairs, as in "ij ab", in which the tensors are antisymmetric. That saves work.
    It has both pairs of the result, or neither.
    """
    operands, result = indices.split("->")
    first, second = operands.split(",")
    summed = "".join(index for index in first if index in second)
    if _has_channels(first, left, summed) and _has_channels(second, right, summed):
        channels = _Channels.of(first, left, summed), _Channels.of(second, right, summed)
        return _ring(first, channels[0], second, channels[1], result)
    symmetry = right.symmetry if left.symmetry == "singlet" else left.symmetry
    pairs = [(pair[0], pair[1]) for pair in odd.split()]
    held: dict[Key, Block] = {}
    for own, other in product(left.keys(), right.keys()):
        spins = dict(zip(first, own, strict=True))
        if any(
            spins.setdefault(index, spin) != spin for index, spin in zip(second, other, strict=True)
        ):
            continue
        key = tuple(spins[index] for index in result)
        if not _is_held(key, symmetry) or any(spins[p] > spins[q] for p, q in pairs):
            continue
        (f, x), (g, y) = left.block(own), right.block(other)  # type: ignore[misc]
        f *= 2 ** sum(spins[p] < spins[q] for p, q in pairs if p in summed)
        term = contracted(first, x, second, y, result)
        if key in held:
            add_to(held[key][1], term, f * g / held[key][0])
        else:
            held[key] = f * g, term
    return (amplitudes if result[0] in odd else SpinTensor)(held, symmetry)


# Amplitudes x_ijab are antisymmetric in i and j, and in a and b.


def independent_keys(x: SpinTensor) -> list[Key]:
    """Those of the blocks from which antisymmetry gives all others."""
    ordered = ((*sorted(key[:2]), *sorted(key[2:])) for key in x.keys())  # noqa: SIM118
    return [key for key in dict.fromkeys(ordered) if _is_held(key, x.symmetry)]


def _swaps(x: SpinTensor) -> list[SpinTensor]:
    return [x, -x.transposed(1, 0, 2, 3), -x.transposed(0, 1, 3, 2), x.transposed(1, 0, 3, 2)]


def amplitudes(independent: dict[Key, Block], symmetry: Symmetry) -> SpinTensor:
    """From their independent blocks. The others are views of those."""
    held: dict[Key, Block] = {}
    for swapped in reversed(_swaps(SpinTensor(independent, symmetry))):
        held |= swapped.held
    return SpinTensor(held, symmetry)


def antisymmetrised(*terms: SpinTensor) -> SpinTensor:
    """x_ijab − x_jiab − x_ijba + x_jiba, of their sum x."""
    x = total(*terms)
    swaps = _swaps(x)
    keys = independent_keys(x)
    independent = {
        key: _sum([each.held[key] for each in swaps if key in each.held]) for key in keys
    }
    return amplitudes(independent, x.symmetry)


def on_amplitudes(x: SpinTensor, function: Callable[[Key, Array], Array]) -> SpinTensor:
    """``x.mapped(function)``, if that is antisymmetric too."""
    independent = SpinTensor({key: x.held[key] for key in independent_keys(x)}, x.symmetry)
    return amplitudes(independent.mapped(function).held, x.symmetry)


def last_axes(indices: Iterable[Any]) -> tuple[Any, ...]:
    """The index that takes these along the last axes."""
    return ..., *indices


def array_of(block: Block) -> Array:
    factor, array = block
    return array if factor == 1 else np.multiply(array, factor, dtype=array.dtype)
