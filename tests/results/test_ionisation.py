"""Extended Koopmans, against Koopmans' own values and FCI."""

import numpy as np
import pytest
from pyscf import diva, fci
from pyscf.data.nist import HARTREE2EV
from support import PAIRS, WATER, hubbard, molecule, partly_slow, rhf, solve


@pytest.mark.parametrize(
    "options",
    [{"functional": "hf"}, {"functional": "hf", "frozen": 1}, {"functional": "ca"}],
    ids=str,
)
def test_hartree_fock_gives_koopmans(options):
    mf = rhf(WATER)
    lines = solve(mf, **options).ekt()
    assert lines.energies == pytest.approx(-mf.mo_energy[4::-1], abs=2e-5)
    assert lines.strengths == pytest.approx(1, abs=1e-6)
    overlaps = abs(lines.orbitals.T @ mf.get_ovlp() @ mf.mo_coeff[:, 4::-1])
    assert overlaps == pytest.approx(np.eye(5), abs=1e-3)


def test_each_spin_of_an_open_shell():
    mf = molecule(WATER, charge=1, spin=1).UHF().run(conv_tol=1e-12)
    lines = solve(mf, functional="hf").ekt()
    for spin, count in enumerate(mf.nelec):
        expected = -mf.mo_energy[spin][:count][::-1]
        assert lines.energies[lines.spins == spin] == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("distance", [0.74, 1.5])
def test_h2_is_exact(distance):
    mf = rhf(f"H 0 0 0; H 0 0 {distance}")
    calc = solve(mf, functional="pnof5", searches=1)
    cation = mf.eig(mf.get_hcore(), mf.get_ovlp())[0] + mf.energy_nuc()
    lines = calc.ekt()
    assert lines.energies[0] == pytest.approx(cation[0] - fci.FCI(mf).kernel()[0], abs=1e-5)
    assert lines.energies[0] == pytest.approx(-calc.mu)
    assert lines.strengths.sum() == pytest.approx(1)
    assert np.diag(lines.orbitals.T @ mf.get_ovlp() @ lines.orbitals) == pytest.approx(
        lines.strengths
    )


@pytest.mark.parametrize(
    "row",
    partly_slow([row for row in PAIRS if "gnof_ionisation_ev" in row], 2),
    ids=lambda row: row["name"],
)
def test_gnof(row):
    functional = diva.PairFunctional("gnof", row["weak_per_pair"])
    lines = solve(molecule(**row["mol"]).RHF(), functional=functional).ekt()
    expected = row["gnof_ionisation_ev"]
    main = lines.energies[lines.strengths > 0.45] * HARTREE2EV
    assert main[: len(expected)] == pytest.approx(expected, abs=0.1)
    assert lines.energies[0] * HARTREE2EV == main[0]


@pytest.mark.parametrize("functional", [diva.Power(0.9), "ml", "gu", "muller"], ids=str)
def test_vanishing_occupations_give_no_lines(functional):
    lines = solve(rhf("He 0 0 0; ghost-He 0 0 4", "cc-pvdz"), functional=functional).ekt()
    assert lines.energies[0] > 0.7
    assert lines.strengths[0] > 0.9


def test_the_picture_and_the_refusals():
    calc = solve(rhf(), functional="gnof", searches=1)
    for source in (calc, calc.ekt()):
        assert diva.plot.spectrum(source).lines[0].get_xdata()[0] == pytest.approx(
            -calc.mu * HARTREE2EV
        )
    with pytest.raises(NotImplementedError, match="scaling"):
        solve(rhf(), algorithm="scaling").ekt()
    with pytest.raises(NotImplementedError, match="two-particle"):
        solve(hubbard(diva.lattice.chain(2), 4, 2), functional="tp").ekt()
