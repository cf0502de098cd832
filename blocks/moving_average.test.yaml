config:
  blocks: {m: {type: MOVING_AVERAGE, inputs: {N: 4}}}
tests:
  it starts from its first sample, and a huge one leaves no trace:
    - {set: {m.IN: 8}, scans: 1, expect: {m.OUT: 8}}
    - {set: {m.IN: 4}, scans: 3, expect: {m.OUT: 5, m.COUNT: 4}}
    - {set: {m.IN: 3e38}, scans: 2}
    - {set: {m.IN: 0.5}, scans: 4, expect: {m.OUT: 0.5}}
  samples age through an outage:
    - {set: {m.IN: 8}, scans: 4, bad: m.IN}
    - {scans: 2, expect: {m.OUT: {value: 8, quality: bad}}}
    - {set: {m.IN: 2}, scans: 1, expect: {m.OUT: 5}}
    - {bad: m.IN, run: 1m, set: {m.IN: 1}}
    - {scans: 1, expect: {m.OUT: 1}}
