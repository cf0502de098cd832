# A batch sequence, written as a chart in blocks/filling.st, on a simulated vessel.
#
#   curl -X PUT -d '{"value": true}' http://127.0.0.1:8080/api/v1/variables/start
#   curl 'http://127.0.0.1:8080/api/v1/variables?prefix=batch.'
name: filling
cycle: 100ms
options: {code_quality: statement}

variables:
  start:        {type: BOOL, writable: true, description: Runs batches while TRUE}
  stuck_switch: {type: BOOL, writable: true, description: Simulates a low-level switch that is stuck on}
  level:
    type: REAL
    unit: "%"
    from: LIMIT(0.0, PREV(level) + SEL(batch.fill_valve, 0.0, 1.0) - SEL(batch.drain_valve, 0.0, 0.5), 100.0)

blocks:
  batch:
    type: FILLING
    inputs:
      start: start
      high_level: PREV(level) >= 90
      low_level: PREV(level) <= 5 OR stuck_switch
