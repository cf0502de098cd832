config:
  blocks: {s: {type: SEMA}}
tests:
  the first claim finds it free, and a claim beats a release:
    - {set: {s.CLAIM: true}, scans: 1, expect: {s.BUSY: false}}
    - {set: {s.RELEASE: true}, scans: 2, expect: {s.BUSY: true}}
    - {set: {s.CLAIM: false}, scans: 1, expect: {s.BUSY: false}}
  a release that cannot be read frees nothing:
    - {set: {s.CLAIM: true}, scans: 1}
    - {set: {s.CLAIM: false, s.RELEASE: true}, bad: s.RELEASE, scans: 1, expect: {s.BUSY: {quality: bad}}}
    - {set: {s.RELEASE: false}, scans: 1, expect: {s.BUSY: true}}
