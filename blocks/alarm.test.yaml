config:
  blocks: {hot: {type: ALARM, inputs: {DELAY: 1s}}}
tests:
  a short condition raises nothing:
    - {set: {hot.IN: true}, run: 900ms}
    - {set: {hot.IN: false}, run: 1s, expect: {hot.Q: false}}
  it stays up until it is acknowledged:
    - {set: {hot.IN: true}, run: 2s, expect: {hot.ACTIVE: true, hot.UNACKED: true}}
    - {set: {hot.IN: false}, run: 1s, expect: {hot.Q: true, hot.ACTIVE: false}}
    - {set: {hot.ACK: true}, scans: 1, expect: {hot.Q: false}}
  acknowledging silences the horn but not the lamp:
    - {set: {hot.IN: true}, run: 2s}
    - {set: {hot.ACK: true}, scans: 1, expect: {hot.Q: true, hot.UNACKED: false}}
    - {bad: hot.IN, run: 1s, good: hot.IN, scans: 2, expect: {hot.UNACKED: false}}
  a stuck button silences nothing:
    - {set: {hot.ACK: true, hot.IN: true}, run: 2s, expect: {hot.UNACKED: true}}
  a lost input silences nothing:
    - {bad: hot.ACK, set: {hot.IN: true}, run: 2s, expect: {hot.UNACKED: true}}
    - {bad: hot.IN, run: 2s, expect: {hot.UNACKED: true, hot.Q: true}}
    - {set: {hot.ACK: true}, scans: 2, expect: {hot.UNACKED: true}}
    - {set: {hot.ACK: false}, scans: 1}
    - {set: {hot.ACK: true}, scans: 1, expect: {hot.UNACKED: false}}
  a condition that cannot be read is not shown as quiet:
    - {scans: 2, bad: hot.IN}
    - {scans: 1, expect: {hot.UNACKED: {quality: bad}, hot.Q: {quality: bad}}}
