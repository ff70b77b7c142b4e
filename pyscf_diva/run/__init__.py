"""One run. It takes options, a Hamiltonian and a listener, and holds no state."""
