task:
  kind: distillation
  copies:
  - {state: file, path: counts.csv, repeat: 2, align: true}
  success: agree
  min_success_probability: 0.5
protocols:
  textbook: {kind: dejmps}
  noisy:
    kind: dejmps
    hardware: {gate_error: 0.01}
  found: {kind: cmps, starts: dejmps}
bounds:
  ppt: {kind: ppt}
optimizer: {restarts: 2, max_iterations: 10, warm_starts: false, seed: 0}
