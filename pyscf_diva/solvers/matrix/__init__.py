"""Minimisation over Ω: DIVA, SOFT-DIVA, their trial matrices, and the gap."""
