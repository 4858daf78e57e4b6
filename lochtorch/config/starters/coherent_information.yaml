# Raise the coherent information per copy, a rate at which entanglement can be distilled.
# Run with: lochtorch run THIS_FILE.yaml

task:
  kind: coherent_information
  copies:
    - {state: gadc, gamma: $gamma, thermal: 0.05, repeat: 1}
  direction: forward              # I(A>B); or reverse, or best

protocols:                        # what to search for, under names of your choice
  two_rounds: {kind: locc, order: [B, A], outcomes: 2, response_rank: 0}

bounds:                           # no rate is above this
  relative_entropy: {kind: relative_entropy}

optimizer:
  seed: 0

sweep:                            # the values of each $name
  gamma: [0.3, 0.5]               # or {linspace: [0, 1, 21]}
