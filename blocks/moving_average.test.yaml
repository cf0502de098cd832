config:
  variables: {raw: {type: REAL}}
  blocks: {m: {type: MOVING_AVERAGE, inputs: {IN: raw, N: 4}}}
tests:
  it starts from its first sample, and a huge one leaves no trace:
    - {set: {raw: 8}, scans: 1, expect: {m.OUT: 8}}
    - {set: {raw: 4}, scans: 3, expect: {m.OUT: 5, m.COUNT: 4}}
    - {set: {raw: 3e38}, scans: 2}
    - {set: {raw: 0.5}, scans: 4, expect: {m.OUT: 0.5}}
  samples age through an outage:
    - {set: {raw: 8}, scans: 4, bad: raw}
    - {scans: 2, expect: {m.OUT: {value: 8, quality: bad}}}
    - {set: {raw: 2}, scans: 1, expect: {m.OUT: 5}}
    - {bad: raw, run: 1m, set: {raw: 1}}
    - {scans: 1, expect: {m.OUT: 1}}
