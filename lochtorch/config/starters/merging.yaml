# Move A's share of a pure state on R, A and B to B.
# Run with: lochtorch run THIS_FILE.yaml

task:
  kind: merging
  input: {state: haar, seed: $sample, dims: [2, 2, 2]}
  # input: {state: ket, amplitudes: [0, 1, 1, 0, 1, 0, 0, 0], dims: [2, 2, 2]}
  entanglement_in: 1              # Schmidt rank of the pair that is used up; 1 is none
  entanglement_out: 1             # Schmidt rank of the pair that is returned
  success: all                    # or post-select: best, zero, agree, or a list of histories

protocols:                        # what to search for, under names of your choice
  one_round: {kind: locc, order: [A], outcomes: 2, response_rank: full}
  # no_talk: {kind: cmps, kraus_rank: full}

bounds:                           # what no protocol can beat
  ppt: {kind: ppt}

optimizer:
  seed: 0

sweep:                            # the values of each $name
  sample: {range: 3}              # 0, 1 and 2
