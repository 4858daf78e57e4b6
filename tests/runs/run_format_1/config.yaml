task:
  kind: distillation
  copies:
  - {state: amplitude_damping, gamma: $gamma}
  - {state: file, path: rho.csv}
protocols:
  search:
    kind: locc
    order: [A, B]
  textbook: dejmps
bounds: {ppt: ppt}
sweep:
  gamma: [0.1, 0.2]
optimizer: {seed: 0}
