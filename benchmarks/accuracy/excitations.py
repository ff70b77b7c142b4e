"""Excitation energies against the best estimates of QUEST, beside EOM-CCSD."""

import numpy
from pyscf.data.nist import HARTREE2EV

from . import references
from .report import cell, table
from .systems import Molecule, atoms_of

METHODS = {"1": "cumulant, singlets", "3": "cumulant, triplets"}
# PySCF's names, for one of each degenerate pair. It takes ammonia in Cs.
IRREPS = {"A''": 'A"', "E": 'A"', "Pi": "E1x", "Delta": "E2x", "Sigma+": "A1", "Sigma-": "A2"}
for parity in "gu":
    IRREPS |= {f"Pi_{parity}": f"E1{parity}x", f"Delta_{parity}": f"E2{parity}x"}
    IRREPS |= {f"Sigma_{parity}+": f"A1{parity}", f"Sigma_{parity}-": f"A2{parity}"}
# A state whose EOM-CCSD is missing, or off by more eV than this, is a double excitation.
DOUBLE = 1.0


def chosen(plan):
    """Each molecule and spin, with its states: name, best estimate, EOM-CCSD and CC3's strength."""
    for entry in references.load("quest"):
        for spin, method in METHODS.items():
            states = [state for state in entry["states"] if state[0][0] == spin]
            if states and entry["name"] in plan.quest:
                pairs = sum(state[0][1] in "PDE" for state in states)
                name = f"{entry['name']} {plan.quest_basis}"
                atoms = atoms_of(entry["atom"])
                count = len(states) + pairs + 1
                yield Molecule(name, atoms, plan.quest_basis, states=count), method, states


def excitation_cases(plan):
    return [(molecule, method) for molecule, method, _ in chosen(plan)]


def level(record, place):
    """The places of a root and of those that are degenerate with it."""
    energies = numpy.array(record["e"])
    return numpy.flatnonzero(abs(energies - energies[place]) < 2e-5)


def assigned(record, states):
    """For each state, the place of our lowest root that has its irrep and is still free."""
    irreps = list(record.get("irreps") or [])
    for name, *_ in states:
        irrep = IRREPS.get(name[1:], name[1:].replace("_", ""))
        if irrep == "A1" and "A'" in irreps:
            irrep = "A'"
        place = irreps.index(irrep) if irrep in irreps else None
        if place is not None:
            for partner in level(record, place):
                irreps[partner] = ""
        yield place


def excitation_table(plan, store):
    rows, errors = [], []
    for molecule, method, states in chosen(plan):
        record = store.read(molecule, method)
        for (name, best, eom, strength), place in zip(
            states, assigned(record, states), strict=True
        ):
            own = ["not found", ""]
            if place is not None:
                error = record["e"][place] * HARTREE2EV - best
                # QUEST's strength is that of all of a degenerate level.
                bright = sum(record["strengths"][each] for each in level(record, place))
                own = [cell([record], error.__float__, "+.2f"), f"{abs(bright):.3f}"]
                if eom is not None and abs(eom - best) < DOUBLE:
                    errors.append([error, eom - best])
            theirs = "" if eom is None else f"{eom - best:+.2f}".replace("-", "−")
            rows.append(
                [molecule.name, name, f"{best:.2f}", own[0], theirs, own[1], f"{strength or ''}"]
            )
    for label, summary in (("mean absolute", numpy.mean), ("largest", numpy.max)):
        values = (f"{each:.2f}" for each in summary(abs(numpy.array(errors or [[0, 0]])), axis=0))
        rows.append([f"{len(errors)} single excitations", label, "", *values, "", ""])
    header = ["molecule", "state", "QUEST", "cumulant", "EOM-CCSD", "our strength", "CC3's"]
    return table("Excitation energies: error in eV", header, rows)
