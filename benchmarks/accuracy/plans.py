"""Which systems and methods the tables hold: all of them, or a few for a quick check."""

from dataclasses import dataclass

from .curves import Curve, given_curve
from .gaps import Gap, methylene, square_cyclobutadiene
from .hubbard import given_squares
from .methods import FOR_LARGER_MOLECULES, FOR_LATTICES, FOR_MOLECULES, FOR_SQUARES, LEADING
from .references import load
from .systems import Lattice, diatomic, ring, square
from .vibrations import Bond


@dataclass(frozen=True)
class Plan:
    methods: tuple
    lattice_methods: tuple
    basis: str  # of the molecules of G2
    molecules: tuple  # by ASE's names
    reactions: dict  # the coefficient of each molecule
    barriers: tuple  # by their places in data/barriers.json
    barrier_methods: tuple
    curves: tuple
    picture: Curve  # one of the curves, with more points and fewer methods
    density: tuple  # a molecule and its basis
    fragment: tuple  # a molecule and its basis, to be set beside helium
    rings: tuple
    clusters: tuple
    squares: tuple  # against data/squares.json, or else FCI
    square_methods: tuple
    leading_methods: tuple  # for the gaps, the dimers and the bonds
    gaps: tuple
    dimers: tuple  # by ASE's names
    dimer_basis: str  # of all atoms but hydrogen
    bonds: tuple
    quest: tuple  # by their names in data/quest.json
    quest_basis: str
    estimates: tuple  # by their places in data/estimates.json


FULL = Plan(
    methods=FOR_MOLECULES,
    lattice_methods=FOR_LATTICES,
    basis="cc-pvdz",
    # The first-row molecules of G2-1 but the four largest: C2H4, C2H6, CH3OH and N2H4.
    molecules=(
        *("LiH", "BeH", "CH", "CH2_s3B1d", "CH2_s1A1d", "CH3", "CH4", "NH", "NH2", "NH3", "OH"),
        *("H2O", "HF", "Li2", "LiF", "C2H2", "CN", "HCN", "CO", "HCO", "H2CO", "N2", "NO", "O2"),
        *("H2O2", "F2", "CO2"),
    ),
    reactions={
        "N2 + 3 H2 → 2 NH3": {"N2": -1, "H2": -3, "NH3": 2},
        "C2H2 + 3 H2 → 2 CH4": {"C2H2": -1, "H2": -3, "CH4": 2},
        "CO + H2 → H2CO": {"CO": -1, "H2": -1, "H2CO": 1},
        "H2O2 + H2 → 2 H2O": {"H2O2": -1, "H2": -1, "H2O": 2},
        "F2 + H2 → 2 HF": {"F2": -1, "H2": -1, "HF": 2},
        "CO + H2O → CO2 + H2": {"CO": -1, "H2O": -1, "CO2": 1, "H2": 1},
    },
    barriers=tuple(range(20)),
    barrier_methods=FOR_LARGER_MOLECULES,
    curves=(
        Curve("H2", "cc-pvdz", FOR_MOLECULES),
        Curve("HF", "6-31g", FOR_MOLECULES),
        Curve("H2O", "6-31g", FOR_MOLECULES, reference="FCI, frozen 1s"),
        given_curve("N2", "FCI", FOR_MOLECULES),
        Curve("H6", "6-31g", FOR_MOLECULES),
        given_curve("H10", "DMRG", FOR_LARGER_MOLECULES),
    ),
    picture=Curve(
        "N2",
        "6-31g",
        methods=("MP2", "B3LYP", "CCSD", "AC0", "cumulant"),
        factors=(
            0.8,
            0.85,
            0.9,
            0.95,
            1,
            1.05,
            1.1,
            1.2,
            1.35,
            1.5,
            1.65,
            1.8,
            2,
            2.2,
            2.4,
            2.7,
            3,
        ),
    ),
    density=("H2O", "6-31g"),
    fragment=("H2O", "cc-pvdz"),
    rings=tuple(ring(30, electrons, U) for U in (2, 4, 8) for electrons in (14, 22, 30)),
    clusters=(
        Lattice("chain 8 N=8 U=4", 8, 8, 4),
        Lattice("chain 8 N=6 U=4 trap", 8, 6, 4, trap=0.1),
        Lattice("ladder 4x2 N=8 U=4", 4, 8, 4, legs=2),
        Lattice("ladder 4x2 N=6 U=8", 4, 6, 8, legs=2),
    ),
    squares=(
        *(Lattice(f"open 4x3 N=10 U={U}", 4, 10, U, legs=3) for U in (4, 8)),
        *given_squares(),
    ),
    square_methods=FOR_SQUARES,
    leading_methods=LEADING,
    gaps=(
        Gap("CH2", "6-31g", "FCI", methylene(1.11, 102), triplet=methylene(1.08, 134)),
        Gap("NH", "6-31g", "FCI", diatomic("N", "H", 1.04)),
        Gap("O2", "cc-pvdz", "NEVPT2(8,6)", diatomic("O", "O", 1.21)),
        Gap("C4H4", "6-31g", "NEVPT2(4,4)", square_cyclobutadiene(1.45, 1.08)),
    ),
    dimers=("Water_dimer", "Ammonia_dimer", "Methane_dimer"),
    dimer_basis="aug-cc-pvdz",
    bonds=(
        Bond("Li", "H", 1.61),
        Bond("O", "H", 0.98, spin=1),
        Bond("H", "F", 0.92),
        Bond("N", "N", 1.12),
        Bond("C", "O", 1.14),
        Bond("F", "F", 1.45),
    ),
    quest=tuple(entry["name"] for entry in load("quest")),
    quest_basis="aug-cc-pvtz",
    estimates=tuple(range(len(load("estimates")["reactions"]))),
)

FEW = ("Hartree–Fock", "MP2", "AC0", "muller", "gu", "pnof5")
SMALL = Plan(
    methods=FEW,
    lattice_methods=("Hartree–Fock", "AC0", "muller", "range-separated", "tows-pastor, scaling"),
    basis="6-31g",
    molecules=("H2",),
    reactions={"Li2 + H2 → 2 LiH": {"Li2": -1, "H2": -1, "LiH": 2}},
    barriers=(17,),  # H2 + O
    barrier_methods=("Hartree–Fock", "MP2"),
    curves=(Curve("H2", "6-31g", FEW, factors=(1, 2)), given_curve("N2", "FCI", ("MP2",))),
    picture=Curve("N2", "6-31g", ("MP2",)),
    density=("H2", "6-31g"),
    fragment=("H2", "cc-pvdz"),
    rings=(ring(6, 6, 4),),
    clusters=(Lattice("chain 2 N=2 U=4", 2, 2, 4),),
    squares=(square(4, 10, 2),),
    square_methods=("Hartree–Fock", "tows-pastor, scaling"),
    leading_methods=("CCSD", "cumulant", "cumulant + triples"),
    gaps=(Gap("H2", "sto-3g", "FCI", diatomic("H", "H", 1.5)),),
    dimers=("Water_dimer",),
    dimer_basis="6-31g",
    bonds=(Bond("H", "H", 0.745),),
    quest=("BH",),
    quest_basis="6-31g",
    estimates=(0,),  # H2
)
