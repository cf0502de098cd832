config:
  blocks: {level: {type: ANALOG_INPUT, inputs: {OUT_MIN: -50, OUT_MAX: 150}}}
tests:
  it scales 4 to 20 mA:
    - {set: {level.RAW: 4}, scans: 1, expect: {level.OUT: -50, level.FAULT: false}}
    - {set: {level.RAW: 12}, scans: 1, expect: {level.OUT: 50}}
    - {set: {level.RAW: 20.2}, scans: 1, expect: {level.OUT: {value: 152.5, within: 0.001}}}
  a broken wire makes the value bad until it is mended:
    - {set: {level.RAW: 12}, scans: 1}
    - {set: {level.RAW: 0}, scans: 1}
    - expect: {level.OUT: {value: 50, quality: bad}, level.UNDER: true, level.OVER: false, level.FAULT: true}
    - {set: {level.RAW: 22}, scans: 1, expect: {level.OVER: true}}
    - {set: {level.RAW: 8}, scans: 1, expect: {level.OUT: 0, level.FAULT: false}}
  a bad signal is a fault:
    - {bad: level.RAW, scans: 1, expect: {level.OUT: {quality: bad}, level.FAULT: true}}
