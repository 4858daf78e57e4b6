# A repeater: C shares two damped pairs with A and two with B, who want one pair of their own.
# Each textbook protocol has its own success probability. The last two floors are those, so that
# each can be compared with a search that must succeed as often.
title: A repeater with two pairs on each link
task:
  kind: conversion
  copies:
    - {state: amplitude_damping, gamma: 0.2, among: [A, C], repeat: 2}
    - {state: amplitude_damping, gamma: 0.2, among: [B, C], repeat: 2}
  target: {state: bell, among: [A, B]}
  success: best
  min_success_probability: $floor
protocols:
  purify_then_swap: {kind: purify_then_swap}
  swap_then_purify: {kind: swap_then_purify}
  optimized: {kind: locc, order: [C, A, B], outcomes: [16, 2, 2], response_rank: 0}
bounds:
  ppt: {kind: ppt}
optimizer:  # The search starts from both textbook protocols, so a short one is enough.
  restarts: 4
  warm_starts: false
  max_iterations: 300
sweep:
  floor: [0.5, 0.6724, 0.7048]
