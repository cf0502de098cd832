config:
  cycle: 100ms
  variables: {raw: {type: REAL}}
  blocks: {w: {type: SAMPLE_WINDOW, inputs: {IN: raw, INTERVAL: 250ms}}}
tests:
  it keeps its pace, though that is no multiple of the cycle:
    - {set: {w.N: 128, raw: 1}, run: 10s, expect: {w.COUNT: 40, w.OK: true}}
    - {set: {raw: 2}, scans: 1, expect: {"w.SAMPLES[1]": 2, "w.SAMPLES[2]": 1, w.NEW: true}}
    - {run: 1m, expect: {w.COUNT: 128}}
    - {set: {w.N: 3}, run: 300ms, expect: {w.COUNT: 3}}
    - {set: {w.N: 129}, scans: 1, expect: {w.COUNT: 0, w.OK: {quality: bad}}}
