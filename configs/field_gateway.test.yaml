tests:
  the valve stays at its safe value until the level is known:
    - scans: 1
    - expect: {tank.valve: {value: 0, quality: bad}, litres: {quality: bad}}
    - set: {tank.level: 20}
    - scans: 1
    - expect: {tank.valve: 100, litres: 500}

  a level that is lost for an hour closes the valve and winds nothing up:
    - {set: {tank.level: 59}, scans: 1}
    - {bad: tank.level, run: 1h}
    - expect: {tank.valve: {value: 0, quality: bad}}
    - {good: tank.level, scans: 1}
    - expect: {tank.valve: {value: 10, within: 0.5}}
