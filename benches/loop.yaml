# One loop of the "loops" workload. @ stands for its number, and @start for that number modulo 100.
variables:
  sp@: {type: REAL, init: 50.0, writable: true}
  run@: {type: BOOL, init: true, writable: true}
  pv@: {type: REAL, init: @start, from: "SEL(hy@.Q, PREV(pv@) + 3.0, PREV(pv@) - 3.0)"}
blocks:
  raw@: {type: MUL, inputs: {IN1: PREV(pv@), IN2: 0.1}}
  eng@: {type: ADD, inputs: {IN1: raw@.OUT, IN2: 5.0}}
  lim@: {type: LIMIT, inputs: {MN: 0.0, IN: eng@.OUT, MX: 100.0}}
  pid@: {type: PID, inputs: {AUTO: run@, PV: lim@.OUT, SP: sp@, KP: 2.0, TR: 10.0, TD: 0.5, CYCLE: T#10ms}}
  hy@: {type: HYSTERESIS, inputs: {XIN1: sp@, XIN2: lim@.OUT, EPS: 1.0}}
  both@: {type: AND, inputs: {IN1: hy@.Q, IN2: run@}}
  ton@: {type: TON, inputs: {IN: both@.OUT, PT: T#50ms}}
  edge@: {type: R_TRIG, inputs: {CLK: ton@.Q}}
  cnt@: {type: CTU, inputs: {CU: edge@.Q, PV: 30000}}
