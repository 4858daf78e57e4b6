# What a good pair costs: the cheapest chain of stages from a link's raw pairs to a target.
# Run with: lochtorch run THIS_FILE.yaml

task:
  kind: supply
  state: {state: isotropic, fidelity: $fidelity}
  # state: {state: file, path: counts.csv}
  target_fidelity: 0.99           # or target_infidelity: 1e-6, or key: bb84 or six_state
  memory: 6                       # qubits of each party; 10 by default

hardware:                         # without it, gates and readout are perfect
  gate_error: 0.002
  readout_error: 0.002

protocols:                        # optional; each plan comes with DEJMPS alone and a bound
  plan: {kind: plan, effort: 1}

optimizer:
  seed: 0

sweep:                            # the values of each $name
  fidelity: [0.9, 0.95, 0.98]
