"""The product with the Hessian, against differences of the plain energy with bras and kets."""

import dense_cumulant
import dense_response
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyscf_diva.cumulant.factorised import FactorisedTerms
from pyscf_diva.cumulant.on_site import OnSiteTerms
from pyscf_diva.cumulant.problem import AmplitudeProblem, determinant_of, spins_of
from pyscf_diva.cumulant.room import Room
from pyscf_diva.factors import Factors
from pyscf_diva.functionals import resolve
from pyscf_diva.response.hessian import ResponseHessian
from pyscf_diva.response.spaces import Space
from pyscf_diva.solvers.amplitude.minimum import converge
from pyscf_diva.solvers.outcome import Settings

SIZE = 5
# The electrons, the symmetry of the change, and its flips.
KINDS = [
    *(([count], symmetry, 0) for count in (1, 2, 3) for symmetry in ("singlet", "triplet")),
    *((nelec, None, flips) for nelec in ([3, 2], [2, 2], [3, 0], [5, 2]) for flips in (0, 1)),
]


def random_minimum(name, nelec, on_site, generator):
    if on_site:
        repulsion = generator.normal(size=SIZE + 1)
        basis = np.linalg.qr(generator.normal(size=(SIZE + 1, SIZE)))[0]
        eri = np.einsum("m,mp,mq,mr,ms->pqrs", repulsion, basis, basis, basis, basis)
        terms = OnSiteTerms(repulsion, basis, Room(history=30))
    else:
        square = generator.normal(size=(SIZE, SIZE, 4)) / 7
        square = square + square.swapaxes(0, 1)
        signs = np.array([1.0, 1, -1, 1])
        eri = np.einsum("pqk,k,rsk->pqrs", square, signs, square)
        terms = FactorisedTerms(Factors(square[np.tril_indices(SIZE)], signs), Room(30, np.inf))
    hcore = generator.normal(size=(len(nelec), SIZE, SIZE)) / 5
    hcore = hcore + hcore.swapaxes(1, 2) + np.diag(1.5 * np.arange(SIZE))
    spins = spins_of(nelec, SIZE)
    problem = AmplitudeProblem(
        spins=spins, link=resolve(name).link, hcore=hcore, constant=0, integrals=terms, scale=1
    )
    found = converge(problem, determinant_of(spins, -hcore), Settings(1, 1, 1e-10, 200))
    return problem, found.point, eri


@settings(max_examples=40)
@given(
    name=st.sampled_from(["cumulant", "odc12"]),
    kind=st.sampled_from(KINDS),
    on_site=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_the_product_is_the_second_derivative_of_the_plain_energy(name, kind, on_site, seed):
    nelec, symmetry, flips = kind
    generator = np.random.default_rng(seed)
    problem, point, eri = random_minimum(name, nelec, on_site, generator)
    hessian = ResponseHessian(problem, point, float)
    orbitals = hessian.orbitals
    spaces = Space(orbitals, symmetry, flips), Space(orbitals, symmetry, -flips)
    h, g = dense_response.in_spin_orbitals(problem.hcore, eri, point.orbitals, orbitals.strong)
    natural = problem.spins.rotated(point.state.amplitudes, point.frame.rotations)
    c = dense_cumulant.spin_orbital_amplitudes(*problem.spins.expand(natural))

    def plain(vectors):
        changes = map(Space.unpack, spaces, vectors)
        return [
            [
                dense_response.whole(orbitals, *each)
                for each in zip(change, ("vo", "oovv"), strict=True)
            ]
            for change in changes
        ]

    change, probe = ([generator.normal(size=(1, len(s))) for s in spaces] for _ in range(2))
    product = hessian(*map(Space.unpack, spaces, change))
    found = sum(np.vdot(p, s.pack(x, 1)) for p, s, x in zip(probe, spaces, product, strict=True))

    def slope(step):
        """∂E/∂z̃ meets the X of the probe, and ∂E/∂z its Y."""
        sides = zip(plain(change), plain(probe)[::-1], strict=True)
        moved = [(step * x[0] + 1e-30j * p[0], c + step * x[1] + 1e-30j * p[1]) for x, p in sides]
        return dense_response.energy(name, h, g, *moved).imag * 1e30

    assert found == pytest.approx((slope(1e-6) - slope(-1e-6)) / 2e-6, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(("nelec", "symmetry", "flips"), KINDS)
def test_a_vector_has_the_length_of_its_spin_orbitals(nelec, symmetry, flips):
    generator = np.random.default_rng(0)
    problem, point, _ = random_minimum("cumulant", nelec, True, generator)
    space = Space(ResponseHessian(problem, point, float).orbitals, symmetry, flips)
    vector = generator.normal(size=(1, len(space)))
    change = space.unpack(vector)
    kappa, c = map(dense_response.whole, [space.orbitals] * 2, change, ("vo", "oovv"))
    assert np.sum(kappa**2) + np.sum(c**2) / 4 == pytest.approx(np.sum(vector**2))
    assert space.pack(change, 1) == pytest.approx(vector)
    assert c == pytest.approx(-c.swapaxes(0, 1)) and c == pytest.approx(-c.swapaxes(2, 3))
