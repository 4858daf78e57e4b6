task:
  kind: distillation
  copies: {state: haar, seed: 1}
protocols:
  trained:
    kind: locc
    order: [A]
  default:
    kind: locc
    order: [A]
    optimizer: {method: lbfgs}
optimizer: {method: adam, learning_rate: 0.02, max_iterations: 400, restarts: 4, seed: 0}
