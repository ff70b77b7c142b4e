"""The systems that are measured."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from operator import methodcaller

import numpy as np
from pyscf import diva, gto
from pyscf.pbc import gto as pbcgto

WATER = [("O", (0, 0, 0.1173)), ("H", (0, 0.7572, -0.4692)), ("H", (0, -0.7572, -0.4692))]
ETHENE = [("C", (0, 0, z)) for z in (0.6695, -0.6695)]
ETHENE += [("H", (0, y, z)) for y in (0.9289, -0.9289) for z in (1.2321, -1.2321)]
BENZENE = [
    (element, (radius * np.cos(angle), radius * np.sin(angle), 0))
    for element, radius in (("C", 1.397), ("H", 2.481))
    for angle in np.arange(6) * np.pi / 3
]


ALLYL = [("C", (0, 0, 0.441)), ("H", (0, 0, 1.531))]
ALLYL += [
    (element, (0, side * y, z))
    for element, y, z in (("C", 1.228, -0.196), ("H", 2.160, 0.360), ("H", 1.300, -1.281))
    for side in (1, -1)
]
NAPHTHALENE = [("C", (0, y, 0)) for y in (0.717, -0.717)]
NAPHTHALENE += [
    (element, (left * x, up * y, 0))
    for element, x, y in (
        ("C", 1.245, 1.403),
        ("C", 2.434, 0.709),
        ("H", 1.242, 2.491),
        ("H", 3.378, 1.246),
    )
    for left in (1, -1)
    for up in (1, -1)
]


OZONE = "O 0 0 0; O 0 1.089 0.667; O 0 -1.089 0.667"
BENZYNE = [("C", (x, 0, 0)) for x in (1.345, -1.345)]
BENZYNE += [
    (element, (left * x, up * y, 0))
    for element, x, y in (("C", 0.712, 1.215), ("H", 1.290, 2.130))
    for left in (1, -1)
    for up in (1, -1)
]


def water_cluster(count):
    """Water molecules on a cubic grid with a spacing of 3.1 Å."""
    places = sorted(itertools.product(range(3), repeat=3), key=max)[:count]
    return [(name, 3.1 * np.array(place) + offset) for place in places for name, offset in WATER]


def alkane(carbons):
    """All-trans, with C–C 1.53 Å, C–H 1.09 Å and tetrahedral angles."""
    sine, cosine = np.sqrt([2 / 3, 1 / 3])
    atoms = []
    for number in range(carbons):
        side = (-1) ** number
        carbon = 1.53 * np.array([sine * number, side * cosine / 2, 0])
        bonds = [(0, side * cosine, sine), (0, side * cosine, -sine)]
        if number in (0, carbons - 1):
            bonds.append((sine if number else -sine, -side * cosine, 0))
        atoms.append(("C", carbon))
        atoms += [("H", carbon + 1.09 * np.array(bond)) for bond in bonds]
    return atoms


@dataclass(frozen=True)
class Case:
    """``baseline`` is "RHF", "eigh", "CCSD", "RKS", "one search" or None.

    ``goal`` is for the ratio to it.
    ``with_ac0`` runs AC0, and ``options`` are then those of its reference. ``with_forces`` times
    the nuclear gradient too. ``step`` is timed on the finished calculation, and its ``peer`` on
    the finished CCSD. ``natural_orbitals`` is MP2's occupation below which they are frozen.
    """

    mean_field: Callable
    baseline: str | None
    repeats: int = 1
    goal: float | None = None
    options: dict = field(default_factory=dict)
    with_ac0: bool = False
    with_forces: bool = False
    step: Callable | None = None
    peer: Callable | None = None
    natural_orbitals: float | None = None


def molecule(atom, basis, integrals="stored", spin=0):
    def mean_field():
        mf = gto.M(atom=atom, basis=basis, spin=spin, verbose=0).HF()
        if integrals == "direct":
            mf._is_mem_enough = lambda: False
        return mf.density_fit() if integrals == "fitted" else mf

    return mean_field


def lattice(sites, periodic, nelec):
    h = diva.lattice.chain
    return lambda: diva.lattice.hubbard(h(sites, periodic), 4.0, nelec).set(verbose=0)


def antiferromagnet(length):
    """The half-filled square lattice at U = 4, whose UHF starts from a Néel state."""

    def mean_field():
        h = diva.lattice.square(length, length, periodic=True)
        mf = diva.lattice.hubbard(h, 4.0, length**2).to_uhf().set(verbose=0)
        up = np.indices((length, length)).sum(axis=0).ravel() % 2
        return mf.run(np.array([np.diag(up), np.diag(1 - up)], dtype=float))

    return mean_field


def crystal(atom, vectors, mesh, basis, pseudo="gth-pade"):
    """KRHF with its Gaussian fit built, which is not timed."""

    def mean_field():
        cell = pbcgto.M(atom=atom, a=vectors, basis=basis, pseudo=pseudo, verbose=0)
        mf = cell.KRHF(kpts=cell.make_kpts(mesh)).density_fit()
        mf.with_df.build(j_only=False)
        return mf

    return mean_field


FCC = 1 - np.eye(3)
LITHIUM_HYDRIDE = "Li 0 0 0; H 2.042 0 0", 2.042 * FCC
DIAMOND = "C 0 0 0; C 0.89175 0.89175 0.89175", 1.7835 * FCC
HYDROGEN_CHAIN = "H 0 0 0; H 0 0 1", np.diag([6.0, 6.0, 2.5])
TP, GNOF = {"functional": "tp"}, {"functional": "gnof"}
BENZENE_DZ = molecule(BENZENE, "cc-pvdz")
MOLECULES = {
    "H2O/cc-pVDZ": Case(molecule(WATER, "cc-pvdz"), "RHF", 15),
    "H2O/cc-pVTZ": Case(molecule(WATER, "cc-pvtz"), "RHF", 15, 2),
    "benzene/cc-pVDZ, in memory": Case(BENZENE_DZ, "RHF", 3, 1),
    "benzene/6-31G, direct": Case(molecule(BENZENE, "6-31g", "direct"), "RHF", 1, 1.5),
    "benzene/cc-pVDZ, direct": Case(molecule(BENZENE, "cc-pvdz", "direct"), "RHF", 1, 1.5),
    "benzene/cc-pVTZ, fitted": Case(molecule(BENZENE, "cc-pvtz", "fitted"), "RHF", 3, 1),
}
ACCURATE = {
    "GNOF, C2H4/cc-pVDZ": Case(molecule(ETHENE, "cc-pvdz"), "CCSD", 3, 3, GNOF),
    "GNOF, benzene/cc-pVDZ, one search": Case(BENZENE_DZ, "CCSD", 1, 0.2, GNOF | {"searches": 1}),
    "GNOF, benzene/cc-pVDZ": Case(BENZENE_DZ, "CCSD", 1, 0.5, GNOF),
    "range-separated, benzene/cc-pVDZ": Case(
        BENZENE_DZ, "RKS", 1, 1.2, {"functional": "range-separated"}
    ),
}
AMPLITUDES = {"functional": "cumulant", "max_memory": 4000}
CUMULANT = {
    "ethene": Case(molecule(ETHENE, "cc-pvdz"), "CCSD", 3, 1.5, AMPLITUDES),
    "benzene, in 2.5 GB": Case(
        BENZENE_DZ, "CCSD", 1, 1, AMPLITUDES | {"max_memory": 2500}, with_forces=True
    ),
    "allyl radical": Case(molecule(ALLYL, "cc-pvdz", spin=1), "CCSD", 1, 1, AMPLITUDES),
    "naphthalene, fitted, frozen core": Case(
        molecule(NAPHTHALENE, "cc-pvdz", "fitted"), "CCSD", 1, 1, AMPLITUDES | {"frozen": 10}
    ),
    "8 × 8 Hubbard model": Case(antiferromagnet(8), "CCSD", 1, 0.5, AMPLITUDES),
    "10 × 10 Hubbard model": Case(antiferromagnet(10), None, options=AMPLITUDES),
}
SEARCHES = {
    name: Case(molecule(atom, "cc-pvdz"), "one search", 1, 1.5, AMPLITUDES | {"frozen": frozen})
    for name, atom, frozen in (("ozone", OZONE, 3), ("p-benzyne", BENZYNE, 6))
}


def after_cumulant(mean_field, frozen, step, peer=None, **more):
    options = AMPLITUDES | {"frozen": frozen}
    return Case(mean_field, peer and "CCSD", options=options, step=step, peer=peer, **more)


def four_states(mean_field, frozen, kind, peer):
    def step(calc):
        if not calc.Excitations(kind).run(nstates=4).converged.all():
            raise RuntimeError("not converged")

    return after_cumulant(mean_field, frozen, step, methodcaller(peer, nroots=4))


FORMALDEHYDE = "C 0 0 -0.603; O 0 0 0.605; H 0 0.935 -1.182; H 0 -0.935 -1.182"
FORMALDEHYDE_DZ, ITS_TRIPLET = (molecule(FORMALDEHYDE, "aug-cc-pvdz", spin=spin) for spin in (0, 2))
SPECTRA = {
    "singlets of formaldehyde": four_states(FORMALDEHYDE_DZ, 2, "singlet", "eomee_ccsd_singlet"),
    "triplets of formaldehyde": four_states(FORMALDEHYDE_DZ, 2, "triplet", "eomee_ccsd_triplet"),
    "flips of its triplet": four_states(ITS_TRIPLET, 2, "flip", "eomsf_ccsd"),
    "singlets of benzene": four_states(BENZENE_DZ, 6, "singlet", "eomee_ccsd_singlet"),
}
TRIPLES = methodcaller("triples", fading=True), methodcaller("ccsd_t")
ESTIMATE = {
    "triples of benzene": after_cumulant(BENZENE_DZ, 6, *TRIPLES),
    "triples of allyl": after_cumulant(molecule(ALLYL, "cc-pvdz", spin=1), 3, *TRIPLES),
    "estimate of benzene/cc-pVTZ": after_cumulant(
        molecule(BENZENE, "cc-pvtz", "fitted"),
        6,
        methodcaller("best_estimate"),
        natural_orbitals=5e-5,
    ),
}
KOHN_SHAM = {"v_xc of benzene": after_cumulant(BENZENE_DZ, None, methodcaller("kohn_sham"))}
LARGE = {
    "benzene": Case(BENZENE_DZ, "CCSD", with_ac0=True),
} | {
    f"C{count}H{2 * count + 2}, fitted": Case(
        molecule(alkane(count), "cc-pvdz", "fitted"), "RHF", with_ac0=True
    )
    for count in (12, 20)
}
LATTICES = {
    "ring of 202, 150 electrons, Töws–Pastor": Case(lattice(202, True, 150), "eigh", 9, 100, TP),
    "ring of 2020, 1502 electrons, Töws–Pastor": Case(
        lattice(2020, True, 1502), "eigh", 1, 100, TP
    ),
    "chain of 200, 160 electrons, Müller": Case(lattice(200, False, 160), "eigh", 5, 500),
    "chain of 200, 160 electrons, Töws–Pastor": Case(lattice(200, False, 160), "eigh", 3, 500, TP),
}
GROWTH = {
    f"(H2O){count}/cc-pVDZ, fitted": Case(
        molecule(water_cluster(count), "cc-pvdz", "fitted"), "RHF", 3 if count < 10 else 1
    )
    for count in (2, 4, 10)
}
PAIR_GROWTH = {
    f"GNOF, (H2O){count}/cc-pVDZ, fitted": Case(
        molecule(water_cluster(count), "cc-pvdz", "fitted"), None, options=GNOF | {"searches": 1}
    )
    for count in (1, 2, 4, 10)
} | {
    f"PNOF7, half-filled ring of {sites}": Case(
        lattice(sites, True, sites), None, options={"functional": "pnof7", "searches": 1}
    )
    for sites in (22, 50, 102, 202, 502, 1002)
}
SOLIDS = {
    "LiH/gth-szv, 2×2×2": Case(crystal(*LITHIUM_HYDRIDE, [2, 2, 2], "gth-szv"), "RHF", 1, 1),
    "LiH/gth-szv, 3×3×3": Case(crystal(*LITHIUM_HYDRIDE, [3, 3, 3], "gth-szv"), "RHF", 1, 1),
    "diamond/gth-szv, 2×2×2": Case(crystal(*DIAMOND, [2, 2, 2], "gth-szv"), "RHF", 1, 1),
    "diamond/gth-szv, 3×3×3": Case(crystal(*DIAMOND, [3, 3, 3], "gth-szv"), "RHF", 1, 1),
    "diamond/gth-dzvp, 2×2×2": Case(crystal(*DIAMOND, [2, 2, 2], "gth-dzvp"), "RHF", 1, 1),
} | {
    f"H2 chain/cc-pVDZ, {count} k-points": Case(
        crystal(*HYDROGEN_CHAIN, [1, 1, count], "cc-pvdz", None), "RHF", 1, 1
    )
    for count in (8, 16, 32)
}
THREADS = [*MOLECULES, "GNOF, benzene/cc-pVDZ, one search", "benzene, in 2.5 GB"]
ALL = MOLECULES | ACCURATE | LATTICES | GROWTH | PAIR_GROWTH | SOLIDS | LARGE | CUMULANT | SEARCHES
ALL |= SPECTRA | ESTIMATE | KOHN_SHAM
