# python scripts/train.py configs/train_coherent_information.yaml
# The rate of hashing after two rounds on one measured pair. Both methods reach the same value. The
# bound holds for any number of copies, and lies far above what one copy gives.
title: Training for coherent information on a measured pair
task:
  kind: coherent_information
  copies: {state: file, path: rho.csv, repeat: 1}
protocols:
  two_rounds: {kind: locc, order: [B, A], response_rank: 0}
  two_rounds_adam: {kind: locc, order: [B, A], response_rank: 0, optimizer: {method: adam, learning_rate: 0.1}}
bounds:
  rains: {kind: rains, solver: picos}
