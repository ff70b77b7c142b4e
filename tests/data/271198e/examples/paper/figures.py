"""The seven results of the DIVA paper, as PNG files and CSV files of their numbers."""

import argparse
import csv
import time
from pathlib import Path

import hydrogen
import matplotlib
import ring

matplotlib.use("Agg")

FIGURES = {
    "1_ring_energy": ring.energy,
    "2_ring_occupations": ring.occupations,
    "3_ring_potential": ring.potential,
    "4_h2_convergence": hydrogen.convergence,
    "5_h2_curve": hydrogen.curve,
    "6_h2_natural_occupations": hydrogen.natural_occupations,
    "7_h2_lowdin_occupations": hydrogen.lowdin_occupations,
}


def write_lines(figure, path):
    """Every labelled line of the figure, as rows of panel, line, x and y."""
    with open(path, "w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["panel", "line", "x", "y"])
        for panel in figure.axes + [inset for ax in figure.axes for inset in ax.child_axes]:
            for line in panel.lines:
                for x, y in line.get_xydata():
                    table.writerow([panel.get_title(), line.get_label(), f"{x:.6g}", f"{y:.10g}"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("figures"), help="folder")
    parser.add_argument("--small", action="store_true", help="a short ring and few points")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name, draw in FIGURES.items():
        start = time.monotonic()
        print(f"{name} ", end="", flush=True)
        figure = draw(arguments.small)
        figure.savefig(arguments.output / f"{name}.png", dpi=40 if arguments.small else 100)
        write_lines(figure, arguments.output / f"{name}.csv")
        print(f" {time.monotonic() - start:.0f} s")
    print(f"The figures are in {arguments.output}")


if __name__ == "__main__":
    main()
