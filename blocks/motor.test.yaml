config:
  cycle: 100ms
  blocks: {pump: {type: MOTOR}}
tests:
  it runs from start to stop and counts the hours:
    - {set: {pump.START: true}, scans: 1, expect: {pump.RUN: true}}
    - {set: {pump.START: false, pump.FEEDBACK: true}, run: 30m}
    - expect: {pump.RUN: true, pump.FAULT: false, pump.HOURS: {value: 0.5, within: 0.0001}}
    - {set: {pump.STOP: true, pump.START: true}, scans: 1, expect: {pump.RUN: false}}
  missing feedback trips it, and a reset does not restart it:
    - {set: {pump.START: true}, run: 2s, expect: {pump.RUN: true}}
    - {scans: 1, expect: {pump.RUN: false, pump.FAULT: true}}
    - {set: {pump.RESET: true}, run: 1s, expect: {pump.RUN: false, pump.FAULT: false}}
  a welded contactor is a fault:
    - {set: {pump.FEEDBACK: true}, run: 3s, expect: {pump.FAULT: true}}
  a lost interlock signal stops it for good:
    - {set: {pump.START: true, pump.FEEDBACK: true}, run: 1s}
    - {bad: pump.PERMIT, scans: 1, expect: {pump.RUN: false}}
    - {good: pump.PERMIT, scans: 2, expect: {pump.RUN: false}}
  it does not start again when a lost RESET or TIMEOUT comes back:
    - {set: {pump.START: true, pump.FEEDBACK: true}, run: 1s}
    - {bad: pump.RESET, scans: 3, expect: {pump.RUN: {quality: bad}}}
    - {set: {pump.FEEDBACK: false}, run: 10m}
    - {good: pump.RESET, scans: 1, expect: {pump.RUN: false}}
    - {run: 5s, expect: {pump.RUN: false, pump.FAULT: false}, set: {pump.START: false}}
    - {scans: 1, set: {pump.START: true, pump.FEEDBACK: true}}
    - {scans: 1, expect: {pump.RUN: true}}
    - {bad: pump.TIMEOUT, scans: 1, good: pump.TIMEOUT}
    - {scans: 5, expect: {pump.RUN: false}}
