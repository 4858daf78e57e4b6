"""From counts to samples of the states that may have given them, in plain NumPy."""
