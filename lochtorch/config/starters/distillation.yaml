# Turn two noisy pairs into one pair of higher fidelity.
# Run with: lochtorch run THIS_FILE.yaml

task:
  kind: distillation
  copies:                         # an entry may carry `repeat: 3`
    - {state: amplitude_damping, gamma: $gamma}
    - {state: depolarizing, gamma: $gamma}
    # Your own ket or density matrix (.npy, .mat, .csv, .json, .xlsx and more):
    # - {state: file, path: rho.csv, dims: [2, 2]}
  success: all                    # or post-select: best, zero, agree, or a list of histories
  # min_success_probability: 0.3  # with post-selection

protocols:                        # what to search for, under names of your choice
  one_round: {kind: locc, order: [A], outcomes: 2}
  two_rounds: {kind: locc, order: [A, B], outcomes: 2}
  # chosen_for_me: {kind: auto}
  # no_talk: {kind: ips}
  # textbook: {kind: dejmps}

bounds:                           # what no protocol can beat
  ppt: {kind: ppt}
  # one_way_a: {kind: one_way, sender: A}

optimizer:
  seed: 0
  # restarts: 256
  # method: adam                  # geoopt's RiemannianAdam; the default, lbfgs, is faster
  # learning_rate: 0.1            # with adam

sweep:                            # the values of each $name
  gamma: [0.1, 0.2]               # or {linspace: [0, 1, 21]}
