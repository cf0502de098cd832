config:
  options: {timezone: America/New_York}
  blocks: {now: {type: SPLIT_DT, inputs: {IN: NOW()}}}
start: 2024-03-01T04:59:58.250Z
tests:
  the parts are those of the local time:
    - {scans: 1, expect: {now.YEAR: 2024, now.MONTH: 2, now.DAY: 29}}
    - expect: {now.HOUR: 23, now.MINUTE: 59, now.SECOND: 58, now.MILLISECOND: 250}
