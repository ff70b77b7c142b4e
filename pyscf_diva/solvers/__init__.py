"""Minimisation over Ω. Private: nothing here names a functional or imports PySCF."""
