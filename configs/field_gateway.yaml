# Controls the tank that field_device.yaml plays. Stop and start that one, and watch this one tell the truth:
#
#   curl http://127.0.0.1:8080/api/v1/variables/litres
#   curl http://127.0.0.1:8080/api/v1/devices
name: waterworks
cycle: 50ms
options: {code_quality: statement}

variables:
  setpoint: {type: REAL, init: 60, writable: true, min: 10, max: 90, unit: "%"}
  litres:   {type: REAL, from: tank.level * 25.0, unit: l}

blocks:
  pid:
    type: PID_CONTROL
    inputs: {PV: tank.level, SP: setpoint, KP: 10.0, TI: T#5s, OUT_MIN: 0, OUT_MAX: 100}

devices:
  tank:
    protocol: modbus_tcp
    host: ${TANK_HOST:-127.0.0.1}
    port: 1502
    poll: 100ms
    timeout: 500ms
    tags:
      level:   {at: "ir:0", type: INT, scale: 0.1, invalid: [0x8000], unit: "%"}
      # An output. The valve closes when the level is not known, and when this gateway stops.
      valve:   {at: "hr:0", type: REAL, order: CDAB, from: pid.XOUT, safe: 0, unit: "%"}
      # A client's write goes straight to the device, and the client gets the device's answer.
      outflow: {at: "hr:2", type: UINT, scale: 0.01, writable: true, unit: "%/s"}
