"""``to_casscf()`` picks the active space."""

import numpy as np
import pytest
from pyscf import diva, fci, mcscf
from support import WATER, hubbard, molecule, partly_slow, rhf, solve

PAIRING = diva.PairFunctional("pnof5", 1)
N2 = "N 0 0 0; N 0 0 2"
ETHENE = (
    "C 0 0 0.6695; C 0 0 -0.6695; H 0 0.9289 1.2321; H 0 -0.9289 1.2321; H 0 0.9289 -1.2321; "
    "H 0 -0.9289 -1.2321"
)
BUTADIENE = (
    "C 0.606 1.750 0; C 0.606 0.406 0; C -0.606 -0.406 0; C -0.606 -1.750 0; H 1.528 2.322 0; "
    "H -0.323 2.314 0; H 1.554 -0.133 0; H -1.554 0.133 0; H 0.323 -2.314 0; H -1.528 -2.322 0"
)
BENZENE = [
    (element, (radius * np.cos(angle), radius * np.sin(angle), 0))
    for element, radius in (("C", 1.397), ("H", 2.481))
    for angle in np.arange(6) * np.pi / 3
]


def cycles_of(casscf):
    steps = []
    casscf.run(callback=lambda envs: steps.append(envs["imacro"]))
    assert casscf.converged
    return max(steps)


@pytest.mark.slow
def test_n2():
    calc = solve(rhf(N2), functional=PAIRING)
    casscf = calc.to_casscf()
    assert (casscf.ncas, casscf.nelecas, casscf.e_tot) == (6, (3, 3), None)
    assert cycles_of(casscf) <= 3
    assert casscf.e_tot == pytest.approx(-108.773492, abs=1e-6)
    assert calc.to_casscf(4).nelecas == (2, 2)
    with pytest.raises(ValueError, match=r"no pair is cut\. Take 4 or 6"):
        calc.to_casscf(5)


@pytest.mark.parametrize(
    ("atom", "size"),
    [
        (ETHENE, 2),
        pytest.param(BUTADIENE, 4, marks=pytest.mark.slow),
        pytest.param(BENZENE, 6, marks=pytest.mark.slow),
    ],
    ids=["ethene", "butadiene", "benzene"],
)
def test_the_pi_bonds(atom, size):
    casscf = solve(molecule(atom).RHF(), functional=PAIRING).to_casscf()
    assert (casscf.ncas, sum(casscf.nelecas)) == (size, size)
    assert cycles_of(casscf) <= 3


@pytest.mark.parametrize("functional", partly_slow([PAIRING, "muller", "gnof"], 2))
def test_the_singles_are_active(functional):
    mf = molecule("N 0 0 0; H 0 0 2.2", spin=2).UHF()
    casscf = solve(mf, functional=functional).to_casscf(4).run()
    assert casscf.nelecas == (3, 1)
    expected = mcscf.CASSCF(solve(mf), 4, 4).run().e_tot
    assert casscf.e_tot == pytest.approx(expected, abs=1e-6)


def test_without_pairs_it_goes_by_the_occupations():
    calc = solve(molecule(N2, "sto-3g", symmetry=True).RHF())
    casscf = calc.to_casscf(threshold=0.3)
    assert casscf.ncas == ((calc.mo_occ > 0.3) & (calc.mo_occ < 1.7)).sum() == 6
    assert casscf.kernel()[0] == pytest.approx(mcscf.CASSCF(calc._scf, 6, 6).kernel()[0], abs=1e-6)


@pytest.mark.parametrize(("nelec", "weak_per_pair"), [(4, 1), (2, 3), (6, 3)])
def test_a_lattice(nelec, weak_per_pair):
    mf = hubbard(diva.lattice.chain(4), 4, nelec)
    calc = solve(mf, functional=diva.PairFunctional("pnof5", weak_per_pair))
    exact = fci.direct_spin1.kernel(mf.get_hcore(), mf._eri, 4, nelec)[0]
    assert calc.to_casscf(4).kernel()[0] == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("wrap", ["PCM", "density_fit"])
def test_one_pair_is_casscf_already(wrap):
    calc = solve(getattr(molecule().RHF(), wrap)(), functional=PAIRING)
    assert calc.to_casscf().kernel()[0] == pytest.approx(calc.e_tot, abs=1e-6)


def test_refusals():
    calc = solve(rhf(WATER), functional=PAIRING, searches=1)
    with pytest.raises(ValueError, match=r"nothing to correlate.*Lower threshold"):
        calc.to_casscf(threshold=0.1)
    with pytest.raises(ValueError, match="positive integer"):
        calc.to_casscf(0)
    with pytest.raises(MemoryError, match="Raise threshold"):
        solve(rhf(N2, "cc-pvdz")).to_casscf(threshold=0)
