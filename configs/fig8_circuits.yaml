# Circuits for isotropic pairs on noisy hardware, in the setting of Krastanov, Albert and Jiang.
# scripts/reproduce.py also runs four registers, the other textbook circuits, and damped pairs.
title: Circuits on noisy hardware
task:
  kind: distillation
  copies: {state: isotropic, fidelity: 0.9, repeat: $pairs}
  success: agree
hardware: {gate_error: 0.01, readout_error: 0.01}
protocols:
  found: {kind: circuit, registers: 3}
  pumping: pumping
sweep:
  pairs: [2, 3, 4, 5, 6, 7, 8, 9]
