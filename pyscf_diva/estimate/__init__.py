"""What lies between a small basis and the real answer. See docs/estimate.md.

Each term has its file. They take a molecule and ``Orbitals``, and nothing of a calculation.
"""
