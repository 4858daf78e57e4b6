"""The cheapest chain of stages to a target fidelity or a key."""
