name: DEBOUNCE
description: |
  Follows its input once that has stayed the same for a time.

  If IN has changed while it was bad or the logic was stopped, or is TRUE when its device is first read, Q is bad until IN
  has been steady for PT. So that is no edge.
inputs:
  IN: {type: BOOL, description: The contact}
  PT: {type: TIME, init: T#50ms, description: How long it must be steady}
outputs:
  Q:
    type: BOOL
    description: The contact without its bounces
    from: VALID_IF(NOT unsure OR NOT IS_GOOD(steady.Q1), steady.Q1)
variables:
  unsure:
    type: BOOL
    from: >-
      NOT IS_GOOD(steady.Q1)
      OR NOT (closed.Q OR open.Q) AND (PREV(unsure) OR gap.Q AND IN <> steady.Q1 AND NOT (gap.FIRST AND rose.Q))
blocks:
  gap: {type: RESUMED}
  rose: {type: R_TRIG, inputs: {CLK: IN}}
  closed: {type: TON, inputs: {IN: IN, PT: PT}}
  open: {type: TON, inputs: {IN: NOT IN, PT: PT}}
  steady: {type: RS, inputs: {S: closed.Q, R1: open.Q}}
