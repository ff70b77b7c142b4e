"""The eigenproblem as H z = ω Σ z, on vectors that hold X and Y.

If X and Y lie in one space, z has two parts: (X + Y)/√2 and (X − Y)/√2. H keeps them apart, and Σ
exchanges them. So one product serves both. The z of a flip has one part, with X and Y in a row.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyscf_diva.density import Array
from pyscf_diva.response.hessian import ResponseHessian
from pyscf_diva.response.model import HessianModel, PairFrame
from pyscf_diva.response.spaces import Space

# A stack of vectors for each part.
Parts = list[Array]

_ROOT_HALF = 0.5**0.5


class Pencil:
    """For an X in this ``space``. It makes ``batch`` products at a time, and tells ``on_product``.

    Attributes:
        kets, bras: The models of X and of Y.
        metrics: The diagonal of Σ, between each part and its partner.
        products: How many it has made.
    """

    def __init__(
        self,
        hessian: ResponseHessian,
        space: Space,
        scale: float,
        batch: int,
        on_product: Callable[[int], None],
    ) -> None:
        self.hessian = hessian
        self.scale = scale
        self.products = 0
        self._batch = batch
        self._on_product = on_product
        frame = PairFrame.of(hessian)
        self.kets = self.bras = HessianModel(hessian, space, frame, scale)
        self.metrics = [self.kets.metric] * 2
        if space.flips:
            self.bras = HessianModel(hessian, replace(space, flips=-space.flips), frame, scale)
            self.metrics = [np.append(self.kets.metric, -self.bras.metric)]

    @property
    def is_paired(self) -> bool:
        """Whether −ω is a root for each ω."""
        return self.kets is self.bras

    def joined(self, x: Array, y: Array | None = None) -> Parts:
        if y is None:
            y = np.zeros((len(x), len(self.bras.space)), x.dtype)
        if self.is_paired:
            return [_ROOT_HALF * (x + y), _ROOT_HALF * (x - y)]
        return [np.hstack([x, y])]

    def split(self, z: Parts) -> list[Array]:
        """X and Y."""
        return self.joined(*z) if self.is_paired else np.hsplit(z[0], [len(self.kets.space)])

    def metric(self, z: Parts) -> Parts:
        """Σ z."""
        return [metric * part for metric, part in zip(self.metrics, z[::-1], strict=True)]

    def __call__(self, z: Parts) -> Parts:
        """H z."""
        images = [np.empty_like(part) for part in z]
        for start in range(0, len(z[0]), self._batch):
            some = slice(start, start + self._batch)
            x, y = self.split([part[some] for part in z])
            by_bras, by_kets = self.hessian(self.kets.change(x), self.bras.change(y))
            count = len(x)
            both = self.kets.derivatives(by_bras, count), self.bras.derivatives(by_kets, count)
            for image, part in zip(images, self.joined(*both), strict=True):
                image[some] = part
            self.products += count
            self._on_product(self.products)
        return images

    def solve(self, residuals: Parts, frequencies: Array) -> Parts:
        """The model's (H − ω Σ)⁻¹ r, made positive."""
        x, y = self.split(residuals)
        return self.joined(self.kets.solve(x, frequencies), self.bras.solve(y, -frequencies))

    def of_operators(self, operators: Array) -> Parts:
        """The z whose product with a state is its transition moment, for each operator (2n, 2n)."""
        v = self.kets.derivatives(self.hessian.of_operators(operators), len(operators))
        return self.joined(v, v)


def overlaps(first: Parts, second: Parts) -> Array:
    """Of each vector in the first stack with its own one in the second."""
    both = zip(first, second, strict=True)
    return np.sum([np.einsum("kp,kp->k", x, y) for x, y in both], axis=0, dtype=float)
