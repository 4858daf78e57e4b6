"""Sizes past which input is refused, before anything large is allocated."""

MAX_STATE_DIMENSION = 1024
"""Rows of one copy's density matrix."""

MAX_MEASURED_DIMENSION = 16
"""Rows of a density matrix that is estimated from counts."""

MAX_SETTINGS = 2048
"""Outcomes that one tomography counts."""

MAX_COUNTS = 1e15
"""Counts of one tomography. Past this, rounding would show in their likelihood."""

MAX_PARTIES = 26
"""Parties are named A to Z."""

MAX_HISTORIES = 2**22
"""Full outcome histories of one protocol."""

MAX_NODES = 2**14
"""Nodes of one protocol's decision tree."""

MAX_PROTOCOL_BYTES = 2**30
"""The Kraus operators of one protocol."""

MAX_SEARCH_BYTES = 2**32
"""The estimated working memory of one search."""

MAX_ARCHIVE_BYTES = 2**30 + 2**28
"""The arrays of one protocol or certificate file, once unpacked."""

MAX_STATE_FILE_BYTES = 2**28 + 2**20
"""A binary state file (.npy, .npz, .mat), once unpacked."""

MAX_STATE_TEXT_BYTES = 2**26
"""A CSV or text state file."""

MAX_CONFIG_BYTES = 2**20
"""The size of a config file."""

MAX_CONFIG_DEPTH = 20
"""Levels of nesting in a config."""

MAX_CONFIG_ALIASES = 200
"""YAML aliases in a config."""

MAX_CONFIG_VALUES = 50_000
"""Values in a config, counting what its aliases and sweep variables stand for."""

MAX_COPIES = 64
"""Copies in one list of a config, counting each ``repeat``."""

MAX_SWEEP_POINTS = 200_000
"""Points of one sweep."""

MAX_SWEEP_ROWS = 1_000_000
"""Rows of one run's table: points times protocols and bounds."""

MAX_WORKERS = 256
"""Worker processes, or threads per worker, on one machine."""

MAX_BOUND_COPIES = 30
"""Copies in one bound's program. Past this, rounding alone spoils the certificate."""

MAX_BOUND_UNKNOWNS = 11_000
"""Real unknowns of one bound's program, after symmetry reduction, for most solvers."""

MAX_FIRST_ORDER_UNKNOWNS = 150_000
"""The same for the first-order solver."""

MAX_BOUND_BLOCK = 300
"""Rows of the largest matrix block in one bound's program."""

MAX_BOUND_COEFFICIENTS = 25_000_000
"""Estimated nonzero coefficients of one bound's program."""

MAX_PICOS_UNKNOWNS = 8192
"""Real unknowns of the model that ``bounds.picos_problem`` builds: three qubit pairs."""

MAX_QASM_BYTES = 2**18
"""A file of OpenQASM."""

MAX_QASM_BITS = 256
"""The qubits that a user's circuit declares, with the idle ones. The same for its bits."""

MAX_QASM_OPERATIONS = 10_000
"""The operations of a user's circuit, with its gate definitions and loops written out."""
