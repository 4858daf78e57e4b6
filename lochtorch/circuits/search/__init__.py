"""The search for circuits: Clifford skeletons by annealing, and then their one-qubit gates."""
