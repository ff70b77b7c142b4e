"""The triples of an open shell: those of three equal spins, and those of two and one.

A slab holds <di||bc> and t_ilbc, with the rows (bc) and the columns x, which are d and then l. The
matrix of a pair holds t_jkad and −<la||jk>, with the rows x and the columns a.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from pyscf_diva.density import Array, Indices
from pyscf_diva.packing import triangle
from pyscf_diva.triples.frame import OneSpin
from pyscf_diva.triples.loop import Slab, Triple, dot


class _SpinBlocks:
    """The vectors of one spin, and its levels."""

    def __init__(self, spin: OneSpin) -> None:
        self.dot = spin.factors.dot
        self.oo, self.ov, self.vv = map(spin.vectors, ("oo", "ov", "vv"))
        self.holes = spin.holes
        self.particles = spin.particles.astype(self.vv.dtype)


def _as_slab(by_weak: Array, by_strong: Array) -> Array:
    """From the axes [b, c, d] and [l, b, c]."""
    slab = np.concatenate([by_weak, by_strong.transpose(1, 2, 0)], axis=2)
    return slab.reshape(slab.shape[0] * slab.shape[1], slab.shape[2])


def _equal_slab(own: _SpinBlocks, t: Array, i: int) -> Array:
    ibcd = own.dot(own.ov[i], own.vv)
    return _as_slab(ibcd.swapaxes(0, 1) - ibcd, t[i])


def _equal_pairs(own: _SpinBlocks, t: Array) -> Array:
    jkla = own.dot(own.oo, own.ov).swapaxes(1, 2)
    return np.concatenate([t.swapaxes(2, 3), jkla.swapaxes(0, 1) - jkla], axis=2)


def _rows(b: Indices, c: Indices, size: int) -> Indices:
    return b * size + c


class EqualSpins:
    def __init__(self, spin: OneSpin, t: Array) -> None:
        self._own = own = _SpinBlocks(spin)
        self._t = t
        self._pairs = _equal_pairs(own, t)
        self.triples = list(combinations(range(len(t)), 3))
        size = len(own.particles)
        b, c = triangle(size, diagonal=False)
        self._packed = _rows(b, c, size)
        a, rows = np.nonzero(np.arange(size)[:, None] > b)
        b, c = b[rows], c[rows]
        self._particles = own.particles[a] + own.particles[b] + own.particles[c]
        # Where a > b > c stand in the axes [(bc), a], in each of their cyclic orders.
        self._places = [
            _rows(p * (p - 1) // 2 + q, r, size) for p, q, r in ((b, c, a), (a, c, b), (a, b, c))
        ]

    def slab(self, i: int) -> Slab:
        return (_equal_slab(self._own, self._t, i)[self._packed],)

    def energy(self, slabs: dict[int, Slab], triple: Triple) -> float:
        i, j, k = triple
        x = slabs[i][0] @ self._pairs[j, k]
        x += slabs[j][0] @ self._pairs[k, i]
        x += slabs[k][0] @ self._pairs[i, j]
        first, second, third = map(x.take, self._places)
        w = first - second + third
        gaps = float(self._own.holes[[i, j, k]].sum()) - self._particles
        return float(np.sum(w * w / gaps, dtype=float))


class TwoAndOne:
    """i, j, a and b have the spin of the ``two``, and k and c that of the ``one``.

    ``equal`` is t of the two, and ``opposite`` t_ikac. The numbers of k follow those of i and j.
    """

    def __init__(self, two: OneSpin, one: OneSpin, equal: Array, opposite: Array) -> None:
        self._two = own = _SpinBlocks(two)
        self._one = other = _SpinBlocks(one)
        self._equal = equal
        self._opposite = opposite
        self._equal_pairs = _equal_pairs(own, equal)
        klja = own.dot(other.oo, own.ov)
        self._to_a = np.concatenate([opposite.swapaxes(2, 3), klja.transpose(2, 0, 1, 3)], axis=2)
        jlkc = own.dot(own.oo, other.ov)
        self._to_c = -np.concatenate([opposite, jlkc.swapaxes(1, 2)], axis=2)
        count = len(equal)
        others = range(count, count + len(one.holes))
        self.triples = [(i, j, k) for i, j in combinations(range(count), 2) for k in others]
        size = len(own.particles)
        a, b = triangle(size, diagonal=False)
        self._packed, self._swapped = _rows(a, b, size), _rows(b, a, size)
        self._particles = np.add.outer(own.particles[a] + own.particles[b], other.particles)

    def slab(self, i: int) -> Slab:
        """That with the rows (bc), and for one of the two also that with the rows (ab)."""
        own, other = self._two, self._one
        if (k := i - len(self._equal)) >= 0:
            kcbd = own.dot(other.ov[k], own.vv)
            return (_as_slab(kcbd.swapaxes(0, 1), -self._opposite[:, k]),)
        mixed = _as_slab(-own.dot(own.ov[i], other.vv), self._opposite[i])
        return mixed, _equal_slab(own, self._equal, i)[self._packed]

    def energy(self, slabs: dict[int, Slab], triple: Triple) -> float:
        i, j, number = triple
        k = number - len(self._equal)
        y = self._to_a[j, k].T @ slabs[i][0].T
        y -= self._to_a[i, k].T @ slabs[j][0].T
        y += self._equal_pairs[i, j].T @ slabs[number][0].T
        y = y.reshape(len(y) ** 2, len(self._one.particles))
        w = slabs[i][1] @ self._to_c[j, k]
        w -= slabs[j][1] @ self._to_c[i, k]
        w += y[self._packed]
        w -= y[self._swapped]
        gaps = float(self._two.holes[[i, j]].sum() + self._one.holes[k]) - self._particles
        return dot(w, w / gaps)
