name: MOTOR
description: |
  A motor starter that supervises its feedback and counts running hours.

  Stopping beats starting. After a fault, a stop or a bad input, and after the logic has been stopped, the motor starts only
  when START rises again. So does it after a restart of the gateway, unless START is a variable that begins TRUE and the block
  is not retained. Keep HOURS with `retain: true`.

  Wire a maintained switch straight to START, or through DEBOUNCE. MOTOR takes a rise that reaches it late for a new one: a
  TON in between makes one after every restart; PREV or a slower task passes on a switch that was closed while the logic
  was stopped; and a reload that wires START to a closed switch is a rise too.
inputs:
  START: {type: BOOL, description: Rising starts the motor}
  STOP: {type: BOOL, description: Stops it}
  PERMIT: {type: BOOL, init: true, description: The interlocks; FALSE stops it}
  FEEDBACK: {type: BOOL, description: The contactor says that it runs. Needed}
  TIMEOUT: {type: TIME, init: T#2s, description: How long FEEDBACK may disagree with RUN}
  RESET: {type: BOOL, description: Clears FAULT once they agree}
outputs:
  RUN: {type: BOOL, from: wanted.Q1 AND NOT FAULT, description: To the contactor}
  FAULT: {type: BOOL, from: tripped.Q1, description: FEEDBACK disagreed for too long}
  HOURS: {type: REAL, from: meter.XOUT, unit: h, description: Time with FEEDBACK on}
variables:
  lost: {type: BOOL, from: NOT IS_GOOD(RUN)}
blocks:
  gap: {type: RESUMED}
  pressed: {type: R_TRIG, inputs: {CLK: START}}
  wanted:
    type: RS
    inputs:
      S: pressed.Q
      R1: >-
        STOP OR NOT PERMIT OR PREV(FAULT)
        OR NOT (IS_GOOD(START) AND IS_GOOD(STOP) AND IS_GOOD(PERMIT) AND IS_GOOD(FEEDBACK) AND IS_GOOD(TIMEOUT))
        OR PREV(lost) AND IS_GOOD(RESET)
        OR gap.CALLER_BAD OR gap.Q AND NOT (gap.FIRST AND pressed.Q)
  disagreement: {type: TON, inputs: {IN: wanted.Q1 <> FEEDBACK, PT: TIMEOUT}}
  tripped: {type: SR, inputs: {S1: disagreement.Q, R: RESET}}
  meter: {type: INTEGRAL, inputs: {RUN: FEEDBACK, XIN: 1.0 / 3600.0}}
