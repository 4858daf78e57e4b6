task:
  kind: distillation
  copies:
    state: matrix
    repeat: $n
    matrix:
    - [0.47, 0.01i, 0.01, 0.38]
    - [-0.01i, 0.02, 0, 0.005]
    - [0.01, 0, 0.11, 0.01i]
    - [0.38, 0.005, -0.01i, 0.4]
  success: zero
  min_success_probability: 0.5
protocols:
  best: {kind: auto, effort: $effort, max_rounds: 0}
sweep:
  n: [1, 2, 3]
  effort: [0.01]
optimizer: {seed: 0}
bounds:
  ppt:
    kind: ppt
    at:
      n = 2, effort = 0.01: {}
  separable:
    kind: separable
    at:
      n = 1, effort = 0.01: {}
