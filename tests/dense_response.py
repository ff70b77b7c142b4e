"""The energy with bras and kets, in spin orbitals, as docs/spectra.md prints it: the oracle.

It is analytic in all its variables, so that a complex step gives a derivative without any loss.
"""

import numpy as np
import scipy.linalg

from pyscf_diva.method import solution_of
from pyscf_diva.response.hessian import ResponseHessian
from pyscf_diva.response.spaces import Space
from pyscf_diva.solvers.amplitude.minimum import converge
from pyscf_diva.solvers.outcome import Settings


def root_of(matrix):
    """By the iteration of Denman and Beavers, which keeps a tiny imaginary part."""
    root, inverse = matrix, np.eye(len(matrix))
    for _ in range(12):
        root, inverse = (root + np.linalg.inv(inverse)) / 2, (inverse + np.linalg.inv(root)) / 2
    return root


def on_indices(strong, weak, c):
    return np.einsum("ik,jl,ac,bd,klcd->ijab", strong, strong, weak, weak, c, optimize=True)


def energy(name, h, g, kets, bras):
    """h and g = <pq||rs> have the strong orbitals first. ``kets`` and ``bras`` hold κ and c."""
    (kappa, c), (bra_kappa, bra_c) = kets, bras
    weak, strong = kappa.shape
    o, v = slice(strong), slice(strong, None)
    holes = np.einsum("ikab,jkab->ij", bra_c, c) / 2
    particles = np.einsum("ijac,ijbc->ab", c, bra_c) / 2
    one, other = np.eye(strong), np.eye(weak)
    if name == "odc12":
        blocks = one / 2 + root_of(one / 4 - holes), other / 2 - root_of(other / 4 - particles)
        t, bra_t = c, bra_c
    else:
        blocks = one - holes, particles
        a, b = (root_of(root_of(root_of(x))) for x in (one - holes, other - particles))
        t, bra_t = on_indices(a.T, b, c), on_indices(a, b.T, bra_c)
    gamma = scipy.linalg.block_diag(*blocks)

    turn = np.block([[0 * one, -bra_kappa.T], [kappa, 0 * other]])
    right, left = (np.eye(len(turn)) + sign * turn + turn @ turn / 2 for sign in (1, -1))
    h = left @ h @ right
    g = np.einsum("pw,qx,wxyz,yr,zs->pqrs", left, left, g, right, right, optimize=True)
    return (
        np.trace(h @ gamma)
        + np.einsum("pqrs,rp,sq", g, gamma, gamma, optimize=True) / 2
        + (np.sum(g[o, o, v, v] * t) + np.einsum("ijab,abij", bra_t, g[v, v, o, o])) / 4
        + np.einsum("ijab,abcd,ijcd", bra_t, g[v, v, v, v], t, optimize=True) / 8
        + np.einsum("ijab,klij,klab", bra_t, g[o, o, o, o], t, optimize=True) / 8
        + np.einsum("ijab,kbcj,ikac", bra_t, g[o, v, v, o], t, optimize=True)
    )


def in_spin_orbitals(hcore, eri, orbitals, strong):
    """h and <pq||rs>, in the order: strong up, strong down, weak up, weak down."""
    size = len(orbitals[0])
    up, down = strong
    spin = np.repeat([0, 1, 0, 1], [up, down, size - up, size - down])
    first, second = orbitals[0], orbitals[-1]
    phi = np.hstack([first[:, :up], second[:, :down], first[:, up:], second[:, down:]])
    same = spin[:, None] == spin
    h = np.where(spin, phi.T @ hcore[-1] @ phi, phi.T @ hcore[0] @ phi) * same
    g = np.einsum("wxyz,wp,xq,yr,zs->pqrs", eri, phi, phi, phi, phi, optimize=True)
    g = (g * same[:, :, None, None] * same).transpose(0, 2, 1, 3)
    return h, g - g.transpose(0, 1, 3, 2)


def whole(orbitals, tensor, spaces):
    """The first of a stack of tensors by spin, as one array."""
    counts = [[orbitals.count(space, spin) for spin in (0, 1)] for space in spaces]
    array = np.zeros([sum(each) for each in counts])
    for key, (factor, block) in tensor.blocks.items():
        places = [slice(n[0], None) if s else slice(n[0]) for n, s in zip(counts, key, strict=True)]
        array[tuple(places)] = factor * block[0]
    return array


def all_roots(calc, symmetry, flips=0):
    """Those of positive norm, and the complex ones, from the whole Hessian. No guess enters."""
    problem, state = solution_of(calc).problem_and_state()
    point = converge(problem, state, Settings(1, 1, 1e-7, 100)).point
    hessian = ResponseHessian(problem, point, float)
    spaces = [Space(hessian.orbitals, symmetry, each) for each in (flips, -flips)]
    units = np.eye(sum(map(len, spaces)))
    rows = []
    for some in np.array_split(units if flips else units[: len(spaces[0])], 1 + len(units) // 200):
        product = hessian(*map(Space.unpack, spaces, np.hsplit(some, [len(spaces[0])])))
        rows.append(np.hstack([s.pack(x, len(some)) for s, x in zip(spaces, product, strict=True)]))
    matrix = np.vstack(rows)
    if not flips:
        matrix = np.vstack([matrix, np.roll(matrix, len(matrix), axis=1)])
    x, y = (np.append(s.differences(hessian.n), np.ones(len(s) - s.singles)) for s in spaces)
    metric = np.append(x, -y)
    roots, vectors = np.linalg.eig(matrix / metric[:, None])
    is_complex = roots.imag > 1e-7
    is_state = (metric @ abs(vectors) ** 2 > 0) & (abs(roots.imag) <= 1e-7)
    return np.sort((roots.real - roots.imag)[is_complex | is_state])
