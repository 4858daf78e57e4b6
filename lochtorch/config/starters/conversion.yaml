# Swap entanglement: C shares a noisy pair with A and one with B, who want a pair of their own.
# Run with: lochtorch run THIS_FILE.yaml

task:
  kind: conversion
  copies:                         # without `among`, all parties share a state
    - {state: isotropic, fidelity: 0.9, among: [A, C]}
    - {state: amplitude_damping, gamma: $gamma, among: [B, C]}
  target:                         # pure states; a party outside them ends with nothing
    - {state: bell, name: phi+, among: [A, B]}
    # - {state: maximally_entangled, parties: 3}
    # - {state: ket, amplitudes: [0, 1, 1, 0, 1, 0, 0, 0]}
  success: all                    # or post-select: best, zero, agree, or a list of histories
  # min_success_probability: 0.3  # with post-selection

protocols:                        # what to search for, under names of your choice
  c_measures: {kind: locc, order: [C], outcomes: 4}
  # chosen_for_me: {kind: auto}

bounds:                           # what no protocol can beat
  ppt: {kind: ppt}

optimizer:
  seed: 0

sweep:                            # the values of each $name
  gamma: [0.1, 0.3]               # or {linspace: [0, 1, 21]}
