tests:
  a batch fills, settles and drains:
    - {run: 1s, expect: {batch.idle.X: true, level: 0}}
    - {set: {start: true}, run: 1s, expect: {batch.filling.X: true, batch.fill_valve: true}}
    - {set: {start: false}, run: 9s, expect: {batch.settling.X: true, batch.fill_valve: false, level: 90}}
    - {run: 2s, expect: {batch.drain_valve: true}}
    - {run: 30s, expect: {batch.idle.X: true, batch.drain_valve: false, batch.batches: 1, level: 0}}

  a stuck switch does not cut the drain short:
    - {set: {start: true}, run: 1s}
    - {set: {start: false, stuck_switch: true}, run: 40s}
    - expect: {batch.drain_valve: true, batch.draining.T: {value: 29.9s, within: 100ms}}
    - {run: 1s, expect: {batch.drain_valve: false}}
