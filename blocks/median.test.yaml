config:
  variables: {raw: {type: REAL}}
  blocks: {m: {type: MEDIAN, inputs: {IN: raw, N: 3, INTERVAL: 1s}}}
tests:
  a spike is taken out, and a step comes through whole:
    - {set: {raw: 10}, run: 1s, expect: {m.OUT: 10}}
    - {set: {raw: 12}, run: 1s, expect: {m.OUT: 11}}
    - {set: {raw: -999}, run: 1s, expect: {m.OUT: 10}}
    - {set: {raw: 50}, run: 1s, expect: {m.OUT: 12}}
    - {run: 1s, expect: {m.OUT: 50}}
    - {bad: raw, scans: 1, expect: {m.OUT: {quality: bad}}}
