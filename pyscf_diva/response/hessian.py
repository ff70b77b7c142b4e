"""The product with the Hessian: how ∂E/∂z̃ and ∂E/∂z change along X and Y.

The two are mirror images, so each formula is written for the kets, and is also called with kets
and bras exchanged. With N = ½ Σ c_p… c̃_q… for P and Q together, D = damping(N) and t = D D D D c,

    ∂E/∂c̃ = D D D D R + Λ c         R = 4 ∂E/∂t̃         Λ = ∂E/∂N, on one index at a time
    ∂E/∂κ̃_ai = (Fγ − γF)_ai + λ_ai − λ̃_ia          with the cumulant's part λ of the Lagrangian

The cumulant has the blocks t, Γ_ijkl = ½ Σ t_ijab t̃_klab and Γ_kbcj = Σ t_ikac t̃_ijab. That of
four weak indices is never made: its terms go through the ladder Z.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from pyscf_diva.cumulant.energy import AmplitudePoint
from pyscf_diva.cumulant.problem import AmplitudeProblem
from pyscf_diva.cumulant.spins import Blocks
from pyscf_diva.cumulant.tensors import contiguous
from pyscf_diva.density import Array, transpose
from pyscf_diva.response.integrals import SpinIntegrals
from pyscf_diva.response.orbitals import SpinOrbitals
from pyscf_diva.response.spin_tensor import (
    Block,
    Key,
    SpinTensor,
    amplitudes,
    antisymmetrised,
    contract,
    on_amplitudes,
    total,
)


class Change(NamedTuple):
    """One of the kets or one of the bras: κ_ai and c_ijab. A derivative by them has this form."""

    rotation: SpinTensor
    amplitudes: SpinTensor


@dataclass(frozen=True)
class _Shared:
    """The changes that both halves of a product need, as the kets see them."""

    hole_integrals: SpinTensor  # <kl||ij>
    ring_integrals: SpinTensor  # <kb||cj>
    holes: SpinTensor  # Γ_ijkl
    ring: SpinTensor  # Γ_kbcj

    def mirrored(self) -> _Shared:
        return _Shared(
            hole_integrals=self.hole_integrals.transposed(2, 3, 0, 1),
            ring_integrals=self.ring_integrals.transposed(3, 2, 1, 0),
            holes=self.holes.transposed(2, 3, 0, 1),
            ring=self.ring.transposed(3, 2, 1, 0),
        )

    def __add__(self, other: _Shared) -> _Shared:
        return _Shared(*map(total, vars(self).values(), vars(other).values()))


def _laid_out(tensor: SpinTensor, *order: int) -> SpinTensor:
    """The same, with its axes in this order in memory. So a ring needs no copy of it."""
    return tensor.mapped(lambda _, x: contiguous(x.transpose(order)).transpose(np.argsort(order)))


class ResponseHessian:
    """That of a stationary point. Its arrays with four indices have this ``precision``.

    Attributes:
        n: The occupation of each spin orbital.
        levels: Λ.
        correlation: The size of the cumulant's energy, for one electron.
    """

    def __init__(
        self, problem: AmplitudeProblem, point: AmplitudePoint, precision: DTypeLike
    ) -> None:
        spins = problem.spins
        self.orbitals = orbitals = SpinOrbitals.of(spins, precision)
        self.integrals = g = SpinIntegrals(problem.integrals, orbitals, point.orbitals)
        self.n = point.occupations[[0, -1]].ravel()
        self.levels = orbitals.joined(point.levels.joined())
        self.correlation = abs(point.cumulant_energy) / sum(orbitals.strong)
        self._fock = orbitals.joined(point.fock)
        self._lagrangian = orbitals.joined(point.lagrangian) - self._fock * self.n

        self._link = link = problem.link
        values = point.frame.values
        self._values = np.hstack(
            [*(x for s in (0, -1) for x in (values.strong[s], values.weak[s]))]
        )
        self._fraction_slopes = link.fractions(self._values)[1]
        self._damping, self._damping_slopes = link.damping(self._values)
        self._c = self._tensor(spins.rotated(point.state.amplitudes, point.frame.rotations))
        self._t = t = self._damped(self._c)
        self._ring_t = _laid_out(t, 1, 3, 0, 2)
        self._ring_g = _laid_out(g.ovvo, 0, 2, 3, 1)

        ladder = g.ladder(t)
        self._dressed_ooov = g.ooov + orbitals.part(ladder, "ov")
        self._residual = antisymmetrised(
            (1 / 4) * (g.oovv + orbitals.part(ladder, "vv")),
            (1 / 8) * contract("klij,klab->ijab", g.oooo, t),
            contract("kbcj,ikac->ijab", g.ovvo, t),
        )
        self._damped_residual = self._damped(self._residual)
        self._t_on_residual = self._traces(t, self._residual)
        self._with_kets, self._with_bras = self._rotation_blocks(ladder)

    def _tensor(self, blocks: Blocks) -> SpinTensor:
        spins = [(0, 1)] if len(blocks) == 1 else [(0, 0), (0, 1), (1, 1)]
        arrays = (contiguous(block, self.orbitals.precision) for block in blocks)
        held: dict[Key, Block] = {
            both * 2: (1.0, array) for both, array in zip(spins, arrays, strict=True)
        }
        return amplitudes(held, self.orbitals.symmetry)

    def _damped(self, x: SpinTensor) -> SpinTensor:
        def damp(key: Key, block: Array) -> Array:
            i, j, a, b = self.orbitals.of_indices(self._damping, key)
            return block * np.multiply.outer(np.outer(i, j), np.outer(a, b))

        return on_amplitudes(x, damp)

    def _traces(self, x: SpinTensor, y: SpinTensor) -> Array:
        """½ Σ x_p… y_q…, for strong p and q and for weak ones."""
        holes = contract("ikab,jkab->ij", x, y, odd="ab")
        return self.orbitals.whole(oo=holes, vv=contract("ijac,ijbc->ab", x, y, odd="ij")) / 2

    def _one_body(self, matrix: Array, x: SpinTensor, like: SpinTensor) -> list[SpinTensor]:
        """Terms whose ``antisymmetrised`` sum is that of the matrix on each index of x.

        The matrix has the symmetry of ``like``.
        """
        strong, weak = (self.orbitals.blocked(matrix / 2, s, like.symmetry) for s in ("oo", "vv"))
        return [contract("ik,kjab->ijab", strong, x), contract("ac,ijcb->ijab", weak, x)]

    def _rotation_blocks(self, ladder: SpinTensor) -> tuple[SpinTensor, SpinTensor]:
        """What κ_bj and κ̃_bj add to λ_ai − λ̃_ia, where they turn an index that is summed over."""
        orbitals, g, t = self.orbitals, self.integrals, self._t
        holes = (1 / 2) * contract("ijab,klab->ijkl", t, t)
        ring = contract("ikac,ijab->kbcj", t, t)

        def widened(key: Key, x: Array) -> Array:
            strong = [(orbitals.strong[spin], 0) for spin in key[2:]]
            return np.pad(x, [(0, 0), (0, 0), *strong])

        particles = orbitals.part(g.field(ring.transposed(0, 3, 2, 1).mapped(widened)), "vv")
        with_kets = total(
            contract("jack,ibck->aibj", g.ovvo, ring),
            contract("kcbi,kcaj->aibj", g.ovvo, ring),
            contract("kjil,kbal->aibj", g.oooo, ring),
            -contract("kabl,ikjl->aibj", g.ovvo, holes),
            -particles.transposed(2, 0, 3, 1),
        )
        crossed = contract("kacj,ikbc->aibj", g.ovvo, t) + contract("jkac,icbk->aibj", g.oovv, ring)
        with_bras = total(
            orbitals.part(ladder, "vv").transposed(2, 0, 3, 1),
            (1 / 2) * contract("klab,ijkl->aibj", g.oovv, holes),
            (1 / 2) * contract("klij,klab->aibj", g.oooo + orbitals.part(ladder, "oo"), t),
            -crossed,
            -crossed.transposed(2, 3, 0, 1),
        )
        return with_kets, with_bras

    def _own_share(self, rotation: SpinTensor, t_change: SpinTensor) -> _Shared:
        """What the kets add. The bras add its mirror image."""
        g = self.integrals
        holes = contract("kljc,ci->klij", g.ooov, rotation)
        ring = contract("kljc,bl->kbcj", g.ooov, rotation)
        return _Shared(
            hole_integrals=holes.transposed(0, 1, 3, 2) - holes,
            ring_integrals=ring - contract("bkcd,dj->kbcj", g.vovv, rotation),
            holes=(1 / 2) * contract("ijab,klab->ijkl", t_change, self._t, odd="ij kl ab"),
            ring=contract("ikac,ijab->kbcj", t_change, self._ring_t),
        )

    def _residual_change(
        self, rotation: SpinTensor, t_change: SpinTensor, ladder: SpinTensor, shared: _Shared
    ) -> SpinTensor:
        g = self.integrals
        return antisymmetrised(
            (1 / 4) * ladder,
            (1 / 8) * contract("klij,klab->ijab", g.oooo, t_change, odd="kl ij ab"),
            (1 / 8) * contract("klij,klab->ijab", shared.hole_integrals, self._t, odd="kl ij ab"),
            (1 / 2) * contract("cjab,ci->ijab", g.vovv, rotation),
            (-1 / 2) * contract("ijkb,ak->ijab", self._dressed_ooov, rotation),
            contract("kbcj,ikac->ijab", self._ring_g, t_change),
            contract("kbcj,ikac->ijab", shared.ring_integrals, self._ring_t),
        )

    def _lagrangian_change(
        self, t_change: SpinTensor, bra_ladder: SpinTensor, shared: _Shared
    ) -> SpinTensor:
        """That of λ_ai − λ̃_ia by the amplitudes. ``bra_ladder`` is the change of Z̃_klid."""
        g = self.integrals
        return total(
            (1 / 2) * contract("ajbc,ijbc->ai", g.vovv, t_change, odd="bc"),
            (-1 / 2) * contract("jkib,jkab->ai", self._dressed_ooov, t_change, odd="jk"),
            (-1 / 2) * contract("klid,klad->ai", bra_ladder, self._t, odd="kl"),
            (-1 / 2) * contract("klja,ijkl->ai", g.ooov, shared.holes),
            contract("cjab,ibcj->ai", g.vovv, shared.ring),
            -contract("ijkb,kbaj->ai", g.ooov, shared.ring),
        )

    def _levels_change(self, traces: Array, fock: Array, kets: Array, bras: Array) -> Array:
        """δΛ, from the changes of N, of F, of the traces of t with R̃, and of R with t̃."""
        orbitals, link, d = self.orbitals, self._link, self._damping
        damping = self._damping_slopes * traces
        by_kets = self._t_on_residual / d[:, None]
        by_bras = by_kets.T
        by_damping = (kets - damping @ by_kets) / d[:, None] + (bras - by_bras @ damping) / d
        return (
            self._fraction_slopes * orbitals.by_side(fock)
            + link.fractions_curvature(self._values, traces, orbitals.by_side(self._fock))
            + self._damping_slopes * by_damping
            + link.damping_curvature(self._values, traces, by_kets + by_bras)
        )

    def _torque(self, turn: Array, gamma: Array, fock: Array) -> Array:
        """The change of Fγ − γF, and that of λ − λ̃ by its free index, from K, δγ and δF."""
        differences = self.n - self.n[:, None]
        return (
            differences * fock
            + self._fock @ gamma
            - gamma @ self._fock
            - turn @ self._lagrangian
            - self._lagrangian.T @ turn
        )

    def __call__(self, kets: Change, bras: Change) -> tuple[Change, Change]:
        """δ(∂E/∂z̃) and δ(∂E/∂z), for X and Y."""
        orbitals, g = self.orbitals, self.integrals
        like = kets.rotation
        both = kets, bras
        traces = self._traces(kets.amplitudes, self._c) + self._traces(self._c, bras.amplitudes)
        damping = self._damping_slopes * traces
        by_damping = damping / self._damping, transpose(damping) / self._damping
        t_changes = [
            antisymmetrised((1 / 4) * self._damped(x.amplitudes), *self._one_body(d, self._t, like))
            for x, d in zip(both, by_damping, strict=True)
        ]

        turns = [orbitals.whole(vo=x.rotation) for x in both]
        turn = turns[0] - transpose(turns[1])
        gamma = orbitals.by_side(self._fraction_slopes * traces)
        moved = orbitals.blocked(gamma + turn * (self.n - self.n[:, None]), "pp", like.symmetry)
        fock = self._fock @ turn - turn @ self._fock + orbitals.whole(pp=g.field(moved))

        own, other = map(self._own_share, (kets.rotation, bras.rotation), t_changes)
        shared = own + other.mirrored()
        del own, other  # to lower the peak memory
        seen = shared, shared.mirrored()
        residuals = []
        mixed_ladders = []
        for x, y, t_change, share in zip(both, both[::-1], t_changes, seen, strict=True):
            ladder = g.ladder(t_change, -contract("ijcd,ck->ijkd", self._t, y.rotation))
            mixed_ladders.append(orbitals.part(ladder, "ov"))
            ladder = orbitals.part(ladder, "vv")
            residuals.append(self._residual_change(x.rotation, t_change, ladder, share))

        on_residuals = [
            self._traces(t_change, self._residual) + self._traces(self._t, residual)
            for t_change, residual in zip(t_changes, residuals[::-1], strict=True)
        ]
        levels = self._levels_change(traces, fock, on_residuals[0], transpose(on_residuals[1]))

        halves = []
        for side, (x, y) in enumerate(zip(both, both[::-1], strict=True)):
            mirror = transpose if side else np.asarray
            torque = self._torque(turns[side], mirror(gamma), mirror(fock))
            by_rotations = total(
                orbitals.blocked(torque, "vo", like.symmetry),
                contract("aibj,bj->ai", self._with_kets, x.rotation),
                contract("aibj,bj->ai", self._with_bras, y.rotation),
                self._lagrangian_change(t_changes[side], mixed_ladders[1 - side], seen[side]),
            )
            by_amplitudes = antisymmetrised(
                (1 / 4) * self._damped(residuals[side]),
                *self._one_body(by_damping[side], self._damped_residual, like),
                *self._one_body(mirror(levels), self._c, like),
                *self._one_body(self.levels, x.amplitudes, self._c),
            )
            halves.append(Change(by_rotations, by_amplitudes))
        return halves[0], halves[1]

    def among_rotations(self, rotation: SpinTensor) -> SpinTensor:
        """The product among the κ alone, but for the ladder's small part. It needs no N⁶."""
        orbitals = self.orbitals

        def by_difference(key: Key, x: Array) -> Array:
            weak, strong = (self.n[places] for places in map(orbitals.places, "vo", key))
            return x * (strong - weak[:, None]).astype(x.dtype)

        def of_matrix(matrix: Array, strong: Array) -> SpinTensor:
            weak, strong_ = (
                orbitals.blocked(*each, orbitals.symmetry)
                for each in ((matrix, "vv"), (strong, "oo"))
            )
            return contract("ab,bi->ai", weak, rotation) + contract("aj,ji->ai", rotation, strong_)

        field = contract("jabi,bj->ai", self._ring_g, rotation.mapped(by_difference))
        return total(
            (field + of_matrix(self._fock, -self._fock)).mapped(by_difference),
            -of_matrix(self._lagrangian.T, self._lagrangian),
            contract("aibj,bj->ai", self._with_kets, rotation),
        )

    def of_operators(self, operators: Array) -> Change:
        """∂ tr(Vγ)/∂z̃, for a stack of real operators V (count, 2n, 2n) that ignore the spin."""
        orbitals = self.orbitals
        by_rotations = operators * (self.n - self.n[:, None])
        levels = self._fraction_slopes * orbitals.by_side(operators)
        return Change(
            orbitals.blocked(by_rotations, "vo", orbitals.symmetry),
            antisymmetrised(*self._one_body(levels, self._c, self._c)),
        )
