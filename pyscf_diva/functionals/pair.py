"""The electron-pair functionals: PNOF5, PNOF7, PNOF7s, GNOF and GNOFm."""

from __future__ import annotations

from numbers import Integral

from pyscf_diva.functionals.kinds import FunctionalOfOrbitals, Terms
from pyscf_diva.functionals.pair_terms import VARIANTS, PairTerms
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.orbital_objective import Pairing


def _checked_count(name: str, value: object, least: int) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        kind = "a positive integer" if least else "an integer from 0 up"
        raise ValueError(f"{name} must be {kind} or None, not {value!r}.")
    return int(value)


class PairFunctional(FunctionalOfOrbitals):
    """A natural orbital functional of Piris, in which each electron pair has its own orbitals.

    Args:
        name: "pnof5", "pnof7", "pnof7s", "gnof" or "gnofm".
        weak_per_pair: The number k of weakly occupied orbitals in a pair, beside its strong one.
            By default as many as the basis has room for, and on a Hubbard lattice one.
        pairs: How many pairs are correlated: those that gain most. The others are doubly
            occupied, and relax. By default all, or as many as the basis has room for.

    Attributes:
        name, weak_per_pair, pairs: The same, read-only.

    Examples:
        >>> mf = gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="6-31g", verbose=0).RHF()
        >>> calc = diva.DIVA(mf, diva.PairFunctional("pnof5", weak_per_pair=1, pairs=1)).run()
        >>> calc.pairs, calc.mo_occ[:3].round(2).tolist()
        ([[1, 2]], [2.0, 1.96, 0.04])
    """

    has_pairs = True
    # A pickle of version 0.2 has no such attribute.
    _pairs: int | None = None

    def __init__(
        self, name: str = "gnof", weak_per_pair: int | None = None, pairs: int | None = None
    ) -> None:
        self._name = "".join(filter(str.isalnum, str(name).lower()))
        if self._name not in VARIANTS:
            valid = ", ".join(f'"{known}"' for known in VARIANTS)
            raise ValueError(f"Unknown pair functional {name!r}. Use one of {valid}.")
        self._weak_per_pair = _checked_count("weak_per_pair", weak_per_pair, least=1)
        self._pairs = _checked_count("pairs", pairs, least=0)

    @property
    def name(self) -> str:
        return self._name

    @property
    def weak_per_pair(self) -> int | None:
        return self._weak_per_pair

    @property
    def pairs(self) -> int | None:
        return self._pairs

    @property
    def arguments(self) -> tuple[object, ...]:
        if self.pairs is None:
            return self.name, self.weak_per_pair
        return self.name, self.weak_per_pair, self.pairs

    def __repr__(self) -> str:
        weak = "" if self.weak_per_pair is None else f", weak_per_pair={self.weak_per_pair}"
        pairs = "" if self.pairs is None else f", pairs={self.pairs}"
        return f"{type(self).__name__}({self.name!r}{weak}{pairs})"

    def _correlated_pairs(self, electron_pairs: int, virtual: int) -> int:
        if self.pairs is None:
            if electron_pairs <= virtual or not virtual:
                return min(electron_pairs, virtual)
            return max(virtual // (self.weak_per_pair or 1), 1)
        if self.pairs > electron_pairs:
            raise ValueError(
                f"pairs = {self.pairs} is too many: there are {electron_pairs} to correlate. "
                "Take fewer, or the default."
            )
        if self.pairs > virtual:
            raise ValueError(
                f"pairs = {self.pairs} is too many: each needs a virtual orbital, and there are "
                f"{virtual}. Take fewer, the default, or a larger basis."
            )
        return self.pairs

    def pairing(self, hamiltonian: Hamiltonian) -> Pairing:
        size = hamiltonian.size
        electron_pairs = int(hamiltonian.nelec.min())
        occupied = int(hamiltonian.nelec.max())
        virtual = size - occupied
        pairs = self._correlated_pairs(electron_pairs, virtual)
        room = virtual // pairs if pairs else 0
        # On a lattice, more than one weak orbital overbinds.
        weak = room if hamiltonian.integrals.onsite is None else min(room, 1)
        if self.weak_per_pair and pairs:
            if self.weak_per_pair > room:
                raise ValueError(
                    f"weak_per_pair = {self.weak_per_pair} is too many: {pairs} pairs share "
                    f"{virtual} virtual orbitals, so there is room for {room}. Take fewer, "
                    "the default, or a larger basis."
                )
            weak = self.weak_per_pair
        return Pairing(
            pairs=pairs,
            weak=weak,
            size=size,
            singles=occupied - electron_pairs,
            full=electron_pairs - pairs,
        )

    def terms(self, pairing: Pairing | None) -> Terms:
        assert pairing is not None
        return PairTerms(VARIANTS[self.name], pairing)

    def helper_terms(self, pairing: Pairing | None) -> Terms | None:
        """With the dynamic terms each pair has two basins, a small hole and a large one.
        PNOF7 has no barrier between them.
        """
        return PairFunctional("pnof7").terms(pairing) if VARIANTS[self.name].dynamic else None

    def doubts(self, hamiltonian: Hamiltonian) -> list[str]:
        pairing = self.pairing(hamiltonian)
        doubts = []
        onsite = hamiltonian.integrals.onsite
        if onsite is not None and onsite.min() < 0:
            doubts.append(
                "The pair functionals are made for repulsion, and miss the correlation at U < 0."
            )
        if self.pairs is None and pairing.full > pairing.core:
            doubts.append(
                f"There is no room for a weak orbital in each pair, so only {pairing.pairs} of "
                f"{pairing.pairs + pairing.full} are correlated. Take a larger basis."
            )
        has_ghosts = hamiltonian.has_atoms and not hamiltonian.mol.atom_charges().all()
        if has_ghosts and self.weak_per_pair is None and pairing.pairs:
            doubts.append(
                f"With ghost atoms the default weak_per_pair grows, here to {pairing.weak}, so a "
                "counterpoise correction compares different functionals, and can have the wrong "
                "sign. Give all its calculations the same weak_per_pair."
            )
        return doubts
