tests:
  the average covers eight samples:
    - {set: {raw: 80}, scans: 4, expect: {smooth.OUT: 80}}
    - {set: {raw: 40}, scans: 4, expect: {smooth.OUT: 60, flow: 30}}
    - {scans: 4, expect: {smooth.OUT: 40}}

  a bad sample is left out and shows:
    - {set: {raw: 10}, scans: 1}
    - {bad: raw, scans: 20, expect: {flow: {quality: bad}, dosing.Q: {quality: bad}}}
    - {set: {raw: 20}, scans: 1, expect: {smooth.OUT: 15, dosing.Q: false}}

  noise round zero is no flow:
    - {set: {raw: -1.5}, scans: 1, expect: {flow: 0}}

  dosing has hysteresis:
    - {set: {raw: 50}, run: 1s, expect: {dosing.Q: false}}
    - {set: {raw: 60}, run: 1s, expect: {dosing.Q: true}}
    - {set: {raw: 50}, run: 1s, expect: {dosing.Q: true}}
    - {set: {raw: 40}, run: 1s, expect: {dosing.Q: false}}
