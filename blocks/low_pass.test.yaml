config:
  blocks: {filter: {type: LOW_PASS}}
tests:
  it starts at its first good input and follows a step exponentially:
    - {bad: filter.IN, run: 1s, expect: {filter.OUT: {quality: bad}}}
    - {set: {filter.IN: 100}, scans: 1, expect: {filter.OUT: 100}}
    - {set: {filter.IN: 200}, run: 1s, expect: {filter.OUT: {value: 163.212, within: 0.001}}}
  it holds through a bad input and then goes on:
    - {set: {filter.IN: 10}, scans: 1}
    - {bad: filter.IN, run: 1m, expect: {filter.OUT: {value: 10, quality: bad}}}
    - {set: {filter.IN: 20}, scans: 1, expect: {filter.OUT: {value: 10.1, within: 0.001}}}
  no time constant means no filtering:
    - {set: {filter.TAU: 0s, filter.IN: 1}, scans: 1}
    - {set: {filter.IN: 5}, scans: 1, expect: {filter.OUT: 5}}
