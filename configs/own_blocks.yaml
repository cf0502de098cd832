# Blocks and a function of your own, from blocks/signals.st. The folder beside the config needs no import.
name: own-blocks
cycle: 100ms
options: {code_quality: statement}

variables:
  raw:  {type: REAL, writable: true, description: A noisy flow signal}
  flow: {type: REAL, from: "DEAD_BAND(smooth.OUT, BAND := 2.0, FACTOR := 0.5)", unit: m³/h}

blocks:
  smooth:  {type: RUNNING_AVERAGE, inputs: {IN: raw}}
  dosing:  {type: HIGH_LOW, inputs: {IN: flow, HIGH: 30, LOW: 20}}
