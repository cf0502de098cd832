config:
  blocks: {contact: {type: DEBOUNCE}}
tests:
  short changes either way are ignored:
    - {set: {contact.IN: true}, run: 40ms, expect: {contact.Q: false}}
    - {set: {contact.IN: false}, scans: 1}
    - {set: {contact.IN: true}, run: 50ms, expect: {contact.Q: false}}
    - {scans: 1, expect: {contact.Q: true}}
    - {set: {contact.IN: false}, run: 50ms, expect: {contact.Q: true}}
    - {scans: 1, expect: {contact.Q: false}}
  a contact that closes unseen makes no edge:
    - {run: 1s, bad: contact.IN}
    - {run: 1s, set: {contact.IN: true}}
    - {run: 50ms, expect: {contact.Q: {quality: bad}}}
    - {scans: 1, expect: {contact.Q: true}}
  one that has not changed is good again at once:
    - {set: {contact.IN: true}, run: 1s, bad: contact.IN}
    - {run: 1s, good: contact.IN}
    - {scans: 1, expect: {contact.Q: true}}
  nor does one that is closed when it is first read:
    - {bad: contact.IN, scans: 5, set: {contact.IN: true}}
    - {run: 50ms, expect: {contact.Q: {quality: bad}}}
    - {scans: 1, expect: {contact.Q: true}}
