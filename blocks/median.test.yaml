config:
  blocks: {m: {type: MEDIAN, inputs: {N: 3, INTERVAL: 1s}}}
tests:
  a spike is taken out, and a step comes through whole:
    - {set: {m.IN: 10}, run: 1s, expect: {m.OUT: 10}}
    - {set: {m.IN: 12}, run: 1s, expect: {m.OUT: 11}}
    - {set: {m.IN: -999}, run: 1s, expect: {m.OUT: 10}}
    - {set: {m.IN: 50}, run: 1s, expect: {m.OUT: 12}}
    - {run: 1s, expect: {m.OUT: 50}}
    - {bad: m.IN, scans: 1, expect: {m.OUT: {quality: bad}}}
