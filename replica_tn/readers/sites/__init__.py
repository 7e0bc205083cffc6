"""What the states of a site are, and their qubits."""
