# Two noisy pairs become one. Two rounds of messages meet the PPT bound, so no protocol does better.
# They are trained twice: by the default method, and by geoopt's RiemannianAdam.
title: Distillation from a damped and a depolarized pair
task:
  kind: distillation
  copies:
    - {state: amplitude_damping, gamma: $gamma}
    - {state: depolarizing, gamma: $gamma}
protocols:
  one_round: {kind: locc, order: [A]}
  two_rounds: {kind: locc, order: [A, B]}
  two_rounds_adam: {kind: locc, order: [A, B], optimizer: {method: adam, learning_rate: 0.1}}
bounds:
  ppt: {kind: ppt, solver: picos}
sweep:
  gamma: [0.1, 0.2, 0.3]
