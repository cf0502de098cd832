name: ALARM
description: |
  An alarm with a delay, which stays up until it has both gone and been acknowledged.

  ACK acts when it rises, so a stuck button silences nothing.
inputs:
  IN: {type: BOOL, description: The alarm condition}
  DELAY: {type: TIME, description: How long it must last}
  ACK: {type: BOOL, description: Rising acknowledges}
outputs:
  Q: {type: BOOL, from: ACTIVE OR UNACKED, description: For the lamp}
  ACTIVE: {type: BOOL, from: lasted.Q, description: The condition has lasted for DELAY and is still there}
  UNACKED: {type: BOOL, from: unseen.Q1, description: For the horn}
variables:
  # Not an R_TRIG, which would miss an alarm that came while IN was bad.
  was_active: {type: BOOL, from: "SEL(IS_GOOD(ACTIVE), PREV(was_active), ACTIVE)"}
blocks:
  lasted: {type: TON, inputs: {IN: IN, PT: DELAY}}
  pressed: {type: R_TRIG, inputs: {CLK: ACK}}
  unseen: {type: SR, inputs: {S1: ACTIVE AND NOT PREV(was_active), R: pressed.Q}}
