# Guess which state the parties hold: a Bell state, or another one damped on both qubits.
# Run with: lochtorch run THIS_FILE.yaml

task:
  kind: discrimination
  hypotheses:                     # without priors, all are equally likely
    - prior: 0.5
      copies:
        - {state: bell, name: phi+}
    - prior: 0.5
      copies:                     # also {state: ket, amplitudes: [1, 0, 0, -1]}
        - {state: bell, name: phi-, noise: {channel: amplitude_damping, gamma: $gamma}}
  # A row per answer, a number per hypothesis. Here an error costs 9, and one may pass:
  # rewards: [[1, -9], [-9, 1], [0, 0]]

protocols:                        # what to search for, under names of your choice
  a_then_b: {kind: locc, order: [A, B], outcomes: 2}
  # chosen_for_me: {kind: auto}

bounds:                           # what no protocol can beat
  ppt: {kind: ppt}

optimizer:
  seed: 0

sweep:                            # the values of each $name
  gamma: [0.3, 0.6]               # or {linspace: [0, 1, 21]}
