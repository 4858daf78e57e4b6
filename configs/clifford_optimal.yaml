# For 2, 4 and 5 isotropic pairs of fidelity 0.7, no LOCC protocol has a higher fidelity than the best
# Clifford protocol, however rarely it succeeds: the search, which starts from stabilizer codes, meets
# the separable bound. The PPT bound is far above both.
title: Clifford protocols are optimal among all LOCC protocols
task:
  kind: distillation
  copies:
    - {state: isotropic, fidelity: $fidelity, repeat: $pairs}
  success: zero
protocols:
  clifford: {kind: cmps}
bounds:
  separable: {kind: separable}
  ppt: {kind: ppt}
sweep:
  fidelity: [0.7]
  pairs: [2, 4, 5]
