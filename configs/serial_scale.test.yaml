tests:
  only a steady, fresh weight is good:
    - {run: 300ms, expect: {weight: {quality: bad}}}
    - {feed: {serial 1: "ST,+0012.35 kg\r\n"}, scans: 1, expect: {weight: 12.35}}
    - {feed: {serial 1: "US,+0013.00 kg\r\n"}, scans: 1, expect: {weight: {quality: bad}}}
    - {feed: {serial 1: "ST,-0001.50 kg\r\n"}, scans: 1, expect: {weight: -1.5}}
    - {run: 3s, expect: {weight: {quality: bad}}}
