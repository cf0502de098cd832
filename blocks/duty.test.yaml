config:
  cycle: 1s
  variables: {wanted: {type: INT}, a: {type: BOOL, init: true}, b: {type: BOOL, init: true}, c: {type: BOOL, init: true}}
  blocks: {d: {type: DUTY, inputs: {WANTED: wanted, AVAILABLE: [a, b, c]}}}
tests:
  starts are staggered, and stops are not:
    - {scans: 1}
    - {set: {wanted: 3}, run: 5s, expect: {"d.RUN[1]": true, "d.RUN[2]": false, "d.RUN[3]": false}}
    - {scans: 1, expect: {"d.RUN[1]": true, "d.RUN[2]": true, "d.RUN[3]": false}}
    - {run: 5s, expect: {d.RUNNING: 3, d.SHORT: false}}
    - {set: {wanted: 1}, scans: 1, expect: {"d.RUN[1]": false, "d.RUN[2]": false, "d.RUN[3]": true}}
  the fewest hours start first:
    - {scans: 1}
    - {set: {d.HOURS_BEFORE: [10, 9.5, 20, 0, 0, 0, 0, 0], wanted: 1}, run: 1h, expect: {"d.RUN[1]": false, "d.RUN[2]": true, "d.RUN[3]": false}}
    - {set: {wanted: 0}, scans: 1, expect: {"d.HOURS[2]": 10.5}}
    - {set: {wanted: 1}, scans: 1, expect: {"d.RUN[1]": true, "d.RUN[2]": false, "d.RUN[3]": false}}
  by turn, each start goes to the next:
    - {scans: 1}
    - {set: {d.BY_TURN: true, wanted: 1}, run: 1m, expect: {"d.RUN[1]": true, "d.RUN[2]": false, "d.RUN[3]": false}}
    - {set: {wanted: 0}, scans: 1}
    - {set: {wanted: 1}, run: 10s, expect: {"d.RUN[1]": false, "d.RUN[2]": true, "d.RUN[3]": false}}
    - {set: {wanted: 0}, scans: 1}
    - {set: {wanted: 1}, run: 1h, expect: {"d.RUN[1]": false, "d.RUN[2]": false, "d.RUN[3]": true}}
    - {set: {wanted: 0}, scans: 1}
    - {set: {wanted: 2}, run: 10s, expect: {"d.RUN[1]": true, "d.RUN[2]": true, "d.RUN[3]": false}}
    - {set: {wanted: 1}, scans: 1, expect: {"d.RUN[1]": false, "d.RUN[2]": true, "d.RUN[3]": false}}
  a long run is handed over, and the hours stay even:
    - {scans: 1}
    - {set: {wanted: 1, d.CHANGE_AFTER: 10m}, run: 10m, expect: {"d.RUN[1]": true, "d.RUN[2]": false, "d.RUN[3]": false}}
    - {scans: 1, expect: {"d.RUN[1]": false, "d.RUN[2]": true, "d.RUN[3]": false}}
    - {run: 170m, expect: {d.RUNNING: 1, "d.HOURS[1]": {value: 1, within: 0.2}, "d.HOURS[3]": {value: 1, within: 0.2}}}
  another takes over from one that is lost, and keeps the duty:
    - {scans: 1}
    - {set: {wanted: 1}, run: 1m, bad: a}
    - {scans: 1, expect: {"d.RUN[1]": false, "d.RUN[2]": true, "d.RUN[3]": false}}
    - {good: a, run: 1m, expect: {"d.RUN[1]": false, "d.RUN[2]": true, "d.RUN[3]": false}}
    - {set: {wanted: 2, a: false, c: false}, run: 1m, expect: {d.RUNNING: 1, d.SHORT: true}}
  one that does not start is left out until it is reset:
    - {scans: 1}
    - {set: {wanted: 1, d.TIMEOUT: 10s, "d.FEEDBACK[2]": true}, run: 10s, expect: {"d.RUN[1]": true, "d.RUN[2]": false, "d.RUN[3]": false}}
    - {run: 1m, expect: {"d.RUN[1]": false, "d.RUN[2]": true, "d.RUN[3]": false}}
    - {expect: {"d.FAILED[1]": true}, set: {d.RESET: true}, scans: 1}
    - {expect: {"d.FAILED[1]": false}}
  after a bad demand they start one by one:
    - {scans: 1}
    - {set: {wanted: 3}, run: 1m, bad: wanted}
    - {scans: 1, expect: {"d.RUN[1]": {quality: bad}, d.SHORT: {quality: bad}}}
    - {good: wanted, run: 5s, expect: {d.RUNNING: 1}}
  a bad setting stops nothing:
    - {scans: 1}
    - {set: {wanted: 1}, run: 1m, bad: [d.BY_TURN, d.STAGGER, d.CHANGE_AFTER, d.TIMEOUT, d.RESET, d.HOURS_BEFORE]}
    - {set: {wanted: 2}, run: 1m, expect: {"d.RUN[1]": true, "d.RUN[2]": true, "d.RUN[3]": false}}
