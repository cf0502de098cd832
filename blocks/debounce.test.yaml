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
