"""The energy, and its derivatives by the way back: E → t and γ → P and Q → c.

    P_ij = ½ Σ c_ikab c_jkab        Q_ab = ½ Σ c_ijac c_ijbc

γ and the factors in t are functions of these two matrices. So all is worked out in their
eigenvectors, which are the natural orbitals.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from pyscf_diva.cumulant.problem import AmplitudeProblem, AmplitudeState, Link
from pyscf_diva.cumulant.spins import Blocks, Sides, Spins, add_blocks
from pyscf_diva.cumulant.tensors import contiguous, plain_product
from pyscf_diva.density import Array, compose, diagonal, transpose


@dataclass(frozen=True)
class NaturalFrame:
    """The eigenvalues of P and Q, and their eigenvectors as columns."""

    values: Sides
    rotations: Sides

    @classmethod
    def of(cls, spins: Spins, c: Blocks) -> NaturalFrame:
        matrices = spins.partial_traces(c, c)
        holes, strong = zip(*map(np.linalg.eigh, matrices.strong), strict=True)
        particles, weak = zip(*map(np.linalg.eigh, matrices.weak), strict=True)
        values = Sides([x.clip(min=0) for x in holes], [x.clip(min=0) for x in particles])
        return cls(values, Sides(strong, weak))

    @property
    def largest(self) -> float:
        return max(float(x.max(initial=0)) for x in (*self.values.strong, *self.values.weak))

    def occupations(self, link: Link) -> Array:
        """n, of the shape (spins, n)."""
        return np.array(
            [
                np.append(1 - link.fractions(holes)[0], link.fractions(particles)[0])
                for holes, particles in zip(self.values.strong, self.values.weak, strict=True)
            ]
        )

    def damped(self, spins: Spins, link: Link, x: Blocks) -> Blocks:
        """x_ijab times t_ijab / c_ijab, in the natural orbitals."""
        strong = [link.damping(values)[0] for values in self.values.strong]
        weak = [link.damping(values)[0] for values in self.values.weak]
        return spins.scaled(x, Sides(strong, weak), np.multiply, lambda product: product)

    def cumulant_amplitudes(self, spins: Spins, link: Link, c: Blocks) -> Blocks:
        """t in the natural orbitals, from c in those of the state."""
        return self.damped(spins, link, spins.rotated(c, self.rotations))


@dataclass(frozen=True, kw_only=True)
class AmplitudePoint:
    """A state with its energy. Matrices are in the natural orbitals, of the shape (spins, n, n).

    Attributes:
        electronic: The energy without its constant.
        frame: Leads from the orbitals of the state to the natural ones.
        orbitals, occupations: The natural orbitals, the strong ones first, and their n.
        fock: h + J − K of γ, with the field of a solvent.
        lagrangian: λ.
        levels: ∂E/∂P and ∂E/∂Q. Without correlation they are −F and F.
        repulsion: The Hartree–Fock interaction of γ, with the solvent's energy.
        gradient: By the variables of the state, as ``as_vector`` orders them. It has the precision
            of the evaluation.
    """

    state: AmplitudeState
    energy: float
    electronic: float
    frame: NaturalFrame
    orbitals: Array
    occupations: Array
    fock: Array
    lagrangian: Array
    levels: Sides
    repulsion: float
    cumulant_energy: float
    double_occupation: Array | None
    gradient: Array

    @cached_property
    def matrix(self) -> Array:
        """γ, in the basis of the problem."""
        return compose(self.orbitals, self.occupations)

    @property
    def is_precise(self) -> bool:
        return self.gradient.dtype == float

    @cached_property
    def gap(self) -> float:
        return plain_product(self.gradient, self.gradient) ** 0.5

    @cached_property
    def _by_spin(self) -> list[tuple[float, float]]:
        """The largest occupation of a weak orbital, and the most that a strong one lacks."""
        both = zip(self.occupations, map(len, self.frame.values.strong), strict=True)
        return [(n[o:].max(initial=0), 1 - n[:o].min(initial=1)) for n, o in both]

    @property
    def largest_weak(self) -> float:
        return float(max(weak for weak, _ in self._by_spin))

    @property
    def largest_hole(self) -> float:
        return float(max(hole for _, hole in self._by_spin))

    @property
    def inversion(self) -> float:
        """By how much the fullest weak orbital exceeds the emptiest strong one of its spin."""
        return float(max(weak + hole - 1 for weak, hole in self._by_spin))


def as_vector(spins: Spins, angles: list[Array], amplitudes: Blocks) -> Array:
    """The rotations κ_ai of each spin and the amplitudes, with the length of spin orbitals."""
    parts = [np.sqrt(spins.weight) * each.ravel() for each in angles]
    return np.concatenate([*parts, spins.pack(amplitudes)], dtype=amplitudes[0].dtype)


def from_vector(spins: Spins, vector: Array) -> tuple[list[Array], Blocks]:
    angles = []
    for strong, weak in zip(spins.strong, spins.weak, strict=True):
        angles.append(
            vector[: weak * strong].reshape(weak, strong).astype(float) / np.sqrt(spins.weight)
        )
        vector = vector[weak * strong :]
    return angles, spins.unpack(vector)


def _level_matrix(link: Link, x: Array, by_fractions: Array, residual_on_t: Array) -> Array:
    """∂E/∂P or ∂E/∂Q, through γ and through t. ``residual_on_t`` is their partial trace."""
    factors, slopes = link.damping(x)
    by_factors = residual_on_t / factors
    return link.fractions(x)[1] * by_fractions + slopes * (by_factors + by_factors.T)


def _levels(link: Link, values: Sides, fock: Sides, traces: Sides) -> Sides:
    strong = zip(values.strong, fock.strong, traces.strong, strict=True)
    weak = zip(values.weak, fock.weak, traces.weak, strict=True)
    return Sides(
        [_level_matrix(link, x, -block, trace) for x, block, trace in strong],
        [_level_matrix(link, x, block, trace) for x, block, trace in weak],
    )


def evaluate(
    problem: AmplitudeProblem, state: AmplitudeState, precision: DTypeLike = float
) -> AmplitudePoint | None:
    """None if the amplitudes are too large to give a γ.

    Arrays with four indices have this ``precision``. Matrices, and E_HF[γ], always have double.
    """
    spins = problem.spins
    link = problem.link
    c = tuple(contiguous(block, precision) for block in state.amplitudes)
    frame = NaturalFrame.of(spins, c)
    if not frame.largest < link.limit:
        return None
    rotation = frame.rotations.joined()
    orbitals = state.orbitals @ rotation
    n = frame.occupations(link)
    c = spins.rotated(c, frame.rotations)
    t = frame.damped(spins, link, c)

    fields = problem.integrals.fields(spins, orbitals, n, t)
    hcore = transpose(orbitals) @ problem.hcore @ orbitals
    fock = hcore + fields.potential
    repulsion = spins.weight * float(np.vdot(n, diagonal(fields.potential))) / 2
    if problem.solvent is not None:
        solvation, reaction = problem.solvent(spins.weight * compose(orbitals, n).sum(axis=0))
        repulsion += solvation
        fock = fock + transpose(orbitals) @ reaction @ orbitals
    one_body = spins.weight * float(np.vdot(n, diagonal(hcore)))
    if problem.constraint is not None:
        penalty, potential = problem.constraint(compose(orbitals, n))
        one_body += penalty
        fock = fock + transpose(orbitals) @ potential @ orbitals
    lagrangian = fock * n[:, None, :] + fields.lagrangian

    traces = spins.partial_traces(fields.residual, t)
    levels = _levels(link, frame.values, spins.diagonal_blocks(fock), traces)
    by_c = spins.one_body(c, levels)
    del c, t  # to lower the peak memory
    add_blocks(by_c, frame.damped(spins, link, fields.residual))
    by_c = spins.rotated(by_c, frame.rotations.transposed)
    torque = rotation @ (lagrangian - transpose(lagrangian)) @ transpose(rotation)
    by_angles = [each[o:, :o] for each, o in zip(torque, spins.strong, strict=True)]
    electronic = one_body + repulsion + fields.energy
    return AmplitudePoint(
        state=state,
        energy=problem.constant + electronic,
        electronic=electronic,
        frame=frame,
        orbitals=orbitals,
        occupations=n,
        fock=fock,
        lagrangian=lagrangian,
        levels=levels,
        repulsion=repulsion,
        cumulant_energy=fields.energy,
        double_occupation=fields.double_occupation,
        gradient=2 * as_vector(spins, by_angles, by_c),
    )
