task:
  kind: distillation
  copies: {state: isotropic, fidelity: 0.85, repeat: 2}
  success: best
  min_success_probability: 0.5
hardware: {gate_error: 0.01, readout_error: 0.01}
protocols:
  best: auto
  lab: {kind: circuit, registers: 2}
  known: {kind: dejmps, align: true}
optimizer: {seed: 0}
bounds:
  separable: {kind: separable}
