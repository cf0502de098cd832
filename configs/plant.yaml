# A boiler house that needs no hardware: the boiler is simulated by the last two blocks.
#
#   gateway --config plant.yaml
#   curl -X PUT -d '{"value": 60}' http://127.0.0.1:8080/api/v1/variables/setpoint
#   curl http://127.0.0.1:8080/api/v1/variables/temperature
name: boiler-house
cycle: 20ms
options: {code_quality: statement}

variables:
  # What an operator may change. Nothing is writable unless it says so.
  setpoint:     {type: REAL, init: 75, writable: true, retain: true, history: true, min: 20, max: 95, unit: °C, description: Wanted water temperature}
  auto:         {type: BOOL, init: true, writable: true, description: Closed-loop control}
  manual_power: {type: REAL, init: 0, writable: true, min: 0, max: 100, unit: "%", description: Heater power while not in auto}
  reset_starts: {type: BOOL, writable: true, description: Sets the pump's start count to zero}

  # What the plant computes. `from:` is a wire: any Structured Text expression.
  temperature: {type: REAL, init: 20, from: 20.0 + water_heat.XOUT, history: {deadband: 0.1}, unit: °C, description: Water temperature}
  level:       {type: REAL, init: 50, from: 50.0 + water_level.XOUT, unit: "%", description: Water level}
  heater:      {type: REAL, from: pid.XOUT, unit: "%", description: Heater power}
  pump:        {type: BOOL, from: low_water.Q, description: Feed pump}
  alarm:       {type: BOOL, from: too_hot.Q, description: Water too hot}
  pump_starts: {type: DINT, from: starts.CV, description: Feed pump starts}

blocks:
  # Heater and temperature form a loop, so one wire in it must read the previous scan: PREV().
  pid:
    type: PID_CONTROL
    description: Holds the water at the setpoint
    inputs: {AUTO: auto, PV: PREV(temperature), SP: setpoint, X0: manual_power, KP: 15.0, TI: T#3s, OUT_MIN: 0, OUT_MAX: 100}

  low_water:
    type: HYSTERESIS
    description: Runs the feed pump from below 40 % until above 60 %
    inputs: {XIN1: PREV(level), XIN2: 50.0, EPS: 10.0}

  too_hot:
    type: TON
    description: Raises the alarm after three seconds too far above the setpoint
    inputs:
      IN: temperature > setpoint + 10
      PT: T#3s

  starts:
    type: CTU_DINT
    retain: true
    description: Counts the feed pump's starts
    inputs: {CU: pump, R: reset_starts}

  # The simulated boiler. Each XIN is a rate per second.
  water_heat:
    type: INTEGRAL
    description: The heater warms the water; the room and the feed water cool it
    inputs:
      RUN: true
      XIN: 0.12 * heater - 0.1 * (PREV(temperature) - 20.0) - SEL(pump, 0.0, 0.2)

  water_level:
    type: INTEGRAL
    description: The pump fills the boiler; consumers drain it
    inputs:
      RUN: true
      XIN: SEL(pump, 0.0, 3.0) - 1.0

# What an operator is told of, and must acknowledge: curl http://127.0.0.1:8080/api/v1/alarms
alarms:
  overheated: {when: alarm, severity: 800, message: The water is too far above the setpoint}
  drum_level: {value: level, low_low: 20, low: 30, high: 70, deadband: 2, delay: 1s, message: The water level is out of range}

# Every variable is served on Modbus TCP (port 5020), OPC UA (4840) and HTTP (8080).
modbus:
  # Fixed addresses, and the only ones that can be written. `gateway map` lists the rest.
  map:
    setpoint: "hr:0"
    manual_power: "hr:2"
    temperature: "ir:0"
    level: "ir:2"
    heater: "ir:4"
    pump_starts: "ir:6"
    auto: "co:0"
    reset_starts: "co:1"
    system.alarms_ack: "co:2"
    pump: "di:0"
    alarm: "di:1"
