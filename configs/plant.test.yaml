# gateway test plant.test.yaml
tests:
  the temperature follows the setpoint:
    - run: 1m
    - expect: {temperature: {value: 75, within: 0.3}, alarm: false}
    - set: {setpoint: 90}
    - run: 30s
    - expect: {temperature: {value: 90, within: 0.3}}

  too much manual power raises the alarm:
    - set: {auto: false, manual_power: 100}
    - run: 8s
    - expect: {heater: 100, too_hot.IN: true, alarm: false}
    - run: 3s
    - expect: {alarm: true, overheated.unacked: true}
    - set: {overheated.ack: true}
    - expect: {overheated.active: true, overheated.unacked: false}

  the pump keeps the level for an hour, starting twice a minute:
    - run: 1h
    - expect: {level: {value: 50, within: 10.1}, pump_starts: {value: 120, within: 1}}
    - set: {reset_starts: true}
    - scans: 1
    - expect: {pump_starts: 0}

  a bad setpoint makes the heater bad, and manual takes over:
    - run: 1m
    - bad: setpoint
    - run: 1s
    - expect: {heater: {quality: bad}}
    - set: {auto: false, manual_power: 20}
    - run: 1s
    - expect: {heater: 20, temperature: {quality: good}}
