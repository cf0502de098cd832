name: DEBOUNCE
description: Follows its input once that has stayed the same for a time.
inputs:
  IN: {type: BOOL, description: The contact}
  PT: {type: TIME, init: T#50ms, description: How long it must be steady}
outputs:
  Q: {type: BOOL, from: steady.Q1, description: The contact without its bounces}
blocks:
  closed: {type: TON, inputs: {IN: IN, PT: PT}}
  open: {type: TON, inputs: {IN: NOT IN, PT: PT}}
  steady: {type: RS, inputs: {S: closed.Q, R1: open.Q}}
