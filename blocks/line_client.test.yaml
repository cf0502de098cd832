config:
  blocks: {link: {type: LINE_CLIENT, inputs: {HOST: {text: printer}, PORT: 9100, LINE: {text: hello}}}}
tests:
  lines go both ways, one a scan:
    - {scans: 2, expect: {link.CONNECTED: true}}
    - {set: {link.SEND: true}, scans: 3, sent: {"tcp printer:9100": "hello\n"}}
    - {feed: {"tcp printer:9100": "one\r\ntwo\nthr"}, scans: 1, expect: {link.RECEIVED: one, link.NEW: true}}
    - {scans: 1, expect: {link.RECEIVED: two, link.NEW: true}}
    - {scans: 1, expect: {link.RECEIVED: two, link.NEW: false}}
  it counts what it cannot send, and connects again:
    - {scans: 2, unplug: ["tcp printer:9100"]}
    - {set: {link.SEND: true}, run: 5s, expect: {link.CONNECTED: false, link.UNSENT: 1}}
    - {plug: ["tcp printer:9100"], run: 3s, expect: {link.CONNECTED: true}}
  a line that is bad is counted, and never sent:
    - {scans: 2, bad: link.ENDING, set: {link.SEND: true}}
    - {scans: 2, good: link.ENDING}
    - {scans: 2, expect: {link.UNSENT: 1, link.CONNECTED: true}, sent: {"tcp printer:9100": ""}}
