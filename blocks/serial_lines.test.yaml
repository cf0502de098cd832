config:
  serial: {1: {path: /dev/ttyUSB0}}
  blocks: {port: {type: SERIAL_LINES}}
tests:
  a line that began before the port opened is dropped:
    - {feed: {serial 1: "5.0\r\n125"}, scans: 3, expect: {port.LINE: "", port.FRESH: false}}
    - {feed: {serial 1: ".0\r\n126.0\r\n"}, scans: 1, expect: {port.LINE: "126.0", port.NEW: true, port.FRESH: true}}
    - {run: 6s, expect: {port.FRESH: false}}
  it comes back after unplugging:
    - {run: 300ms, feed: {serial 1: "a\n"}, scans: 1, expect: {port.LINE: a}}
    - {unplug: [serial 1], scans: 1, expect: {port.FRESH: false, port.ERROR: 1}}
    - {plug: [serial 1], run: 1s, feed: {serial 1: "b\n"}, scans: 1, expect: {port.LINE: b, port.FRESH: true}}
  the ends of two lines are never joined:
    - {run: 300ms, feed: {serial 1: "12"}, scans: 200}
    - {feed: {serial 1: "9.9\n"}, scans: 1, expect: {port.LINE: ""}}
    - {feed: {serial 1: "5.0\n"}, scans: 1, expect: {port.LINE: "5.0"}}
  empty lines hide nothing, and the lines passed over are counted:
    - {run: 300ms, feed: {serial 1: "12.5\r\n\r\n"}, scans: 1, expect: {port.LINE: "12.5", port.SKIPPED: 0}}
    - {feed: {serial 1: "\n"}, scans: 1, expect: {port.LINE: "12.5", port.NEW: false}}
    - {feed: {serial 1: "a\nb\nc\n"}, scans: 1, expect: {port.LINE: c, port.SKIPPED: 2}}
  with EACH, every line has its scan:
    - {set: {port.EACH: true}, run: 300ms, feed: {serial 1: "a\n\nb\n"}}
    - {scans: 1, expect: {port.LINE: a, port.NEW: true}}
    - {scans: 1, expect: {port.LINE: b, port.NEW: true}}
    - {scans: 1, expect: {port.NEW: false, port.SKIPPED: 0}}
  what came while it was held is not fresh:
    - {run: 300ms, bad: port.PORT, feed: {serial 1: "old\n"}}
    - {run: 1m, good: port.PORT}
    - {run: 1s, expect: {port.LINE: "", port.FRESH: false}}
