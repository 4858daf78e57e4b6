# python scripts/train.py configs/train_fidelity.yaml
# The highest fidelity that two rounds can always get from one measured pair. Both methods meet the
# PPT bound, so no protocol does better. For two pairs, add: --set task.copies.repeat=2 --out runs/two
title: Training for fidelity on a measured pair
task:
  kind: distillation
  copies: {state: file, path: rho.csv, repeat: 1}
protocols:
  two_rounds: {kind: locc, order: [A, B]}
  two_rounds_adam: {kind: locc, order: [A, B], optimizer: {method: adam, learning_rate: 0.1}}
bounds:
  ppt: {kind: ppt, solver: picos}
