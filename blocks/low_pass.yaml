name: LOW_PASS
description: |
  A first-order filter: after a step, OUT has come 63 % of the way in TAU.

  It starts at its first good input, so it does not climb from zero.
inputs:
  IN: {type: REAL, description: The signal}
  TAU: {type: TIME, init: T#1s, description: The time constant; 0 passes the signal through}
outputs:
  OUT: {type: REAL, from: TO_REAL(filtered), description: The smoothed signal}
variables:
  started: {type: BOOL, from: PREV(started) OR IS_GOOD(filtered)}
  weight:
    type: LREAL
    from: SEL(TAU > T#0s, 1.0, 1.0 - EXP(-TO_LREAL(gap.ELAPSED + gap.SKIPPED) / TO_LREAL(TAU)))
  filtered:
    type: LREAL
    from: SEL(PREV(started), IN, PREV(filtered) + weight * (IN - PREV(filtered)))
blocks:
  gap: {type: RESUMED}
