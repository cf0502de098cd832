# A wet well with four pumps and twelve energy meters. `./simulate` runs it without hardware.
name: pumping-station
cycle: 100ms
options: {timezone: Europe/London, code_quality: statement}

device_types:
  field: {protocol: modbus_tcp, host: "${FIELD_HOST:-127.0.0.1}", poll: 200ms}
  meter: {type: field, poll: 1s, tags_file: meter.csv, group: Metering}
  drive:
    type: field
    tags_file: vfd.csv
    tags: {run: {from: "duty.RUN[${n}]", safe: false}, ref: {from: speed_ref, safe: 0}}

devices:
  well:
    type: field
    port: 21000
    group: Well
    tags:
      level:      {at: "ir:0", type: INT, scale: 0.001, unit: m, invalid: [0x8000], history: {deadband: 0.01}}
      float_high: {at: "ir:1.0"}
      door:       {at: "ir:1.1"}
  vfd${n}:   {for: {n: 1..4}, type: drive, port: "${21000 + n}", group: "Pumps/${n}"}
  meter${n}: {for: {n: 1..12}, type: meter, port: 21010, unit_id: "${n}"}

variables:
  level_sp:  {type: REAL, init: 2.5, writable: true, retain: true, history: true, min: 1, max: 4, unit: m, group: Well}
  night_sp:  {type: REAL, init: 1.5, writable: true, retain: true, min: 1, max: 4, unit: m, group: Well}
  speed_ref: {type: REAL, from: pid.XOUT, unit: Hz, history: {deadband: 0.2}, group: Pumps}
  total_kw:  {type: REAL, from: "SUM(meter${1..12}.power)", unit: kW, history: {deadband: 0.5}, group: Metering}
  volume:    {type: REAL, from: table.OUT, unit: m³, history: {deadband: 0.5}, group: Well}

blocks:
  table:  {type: INTERPOLATE, group: Well, inputs: {IN: well.level * 4.0, X: "${0..20}", Y: [0, 3.7, 10.4, 18.8, 28.5, 39.1,
    50.5, 62.4, 74.7, 87.3, 100, 112.7, 125.3, 137.6, 149.5, 160.9, 171.5, 181.2, 189.6, 196.3, 200]}}
  cheap:  {type: SCHEDULE, group: Well, inputs: {TIMES: {init: Mon-Fri 00:30-07:30, writable: true, retain: true}}}
  energy: {type: TOTALIZER, retain: true, group: Metering, inputs: {METER: "SUM(meter${1..12}.energy)"}}
  pid:
    type: PID
    group: Pumps
    inputs:
      PV: well.level
      SP: SEL(cheap.Q, level_sp, night_sp)
      AUTO: {init: true, writable: true, retain: true}
      X0: {init: 30, writable: true, min: 0, max: 50, unit: Hz}
      KP: {init: -20, writable: true, retain: true, min: -100, max: 0}
      TR: {init: 30s, writable: true, retain: true, min: 0, max: 10m}
      OUT_MIN: 25
      OUT_MAX: 50
  first:  {type: HYSTERESIS, group: Pumps, inputs: {XIN1: pid.SP, XIN2: well.level, EPS: 0.4}}
  second: {type: HYSTERESIS, group: Pumps, inputs: {XIN1: 3.5, XIN2: well.level, EPS: 0.3}}
  duty:   {type: DUTY, retain: true, group: Pumps, inputs: {
    WANTED: "SUM(first.Q, second.Q)", AVAILABLE: "vfd${1..4}.ready AND NOT vfd${1..4}.fault", BY_TURN: true}}

alarms: # and one for each device that is offline, without being asked
  well_level: {value: well.level, low: 0.5, high: 4.0, deadband: 0.1, delay: 5s, on_bad: alarm, group: Well}
  flooding:   {when: well.float_high, delay: 1s, severity: 900, message: The high float is up, group: Well}
  door_open:  {when: well.door, severity: 300, message: The door is open, group: Well}
  mains:      {value: meter1.voltage, low: 207, high: 253, deadband: 2, delay: 2s, group: Metering}
  pump${n}_trip: {for: {n: 1..4}, when: "vfd${n}.fault", severity: 800, message: "Pump ${n} has tripped", group: "Pumps/${n}"}
  pump${n}_no_start:
    for: {n: 1..4}
    when: duty.RUN[${n}] AND NOT vfd${n}.running
    delay: 10s
    message: Pump ${n} does not start
    group: Pumps/${n}

modbus:
  on_bad: last # or else SCADA could read no block of registers while one device in it is down
  map:
    level_sp: hr:0
    night_sp: hr:2
    pid.X0: hr:4
    pid.AUTO: co:0
    system.alarms_ack: co:1
    well.level: ir:0
    volume: ir:2
    speed_ref: ir:4
    total_kw: ir:6
    energy: {at: "ir:8", type: REAL}
    meter${n}: {for: {n: 1..12}, at: "ir:${100 * n}"}
    vfd${n}: {for: {n: 1..4}, at: "ir:${2000 + 20 * n}"}
    # Each alarm takes four addresses: active, unacked, shelved and blind.
    well_level: di:0
    flooding: di:4
    door_open: di:8
    mains: di:12
    pump${n}_trip: {for: {n: 1..4}, at: "di:${20 * n}"}
    pump${n}_no_start: {for: {n: 1..4}, at: "di:${20 * n + 4}"}
    vfd${n}.status.offline: {for: {n: 1..4}, at: "di:${20 * n + 8}"}
