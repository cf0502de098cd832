# Plays a field device, a water tank with an inlet valve, for field_gateway.yaml to poll:
#
#   gateway --config field_device.yaml &
#   gateway --config field_gateway.yaml
name: tank
cycle: 50ms
options: {code_quality: statement}

variables:
  valve:   {type: REAL, writable: true, min: 0, max: 100, unit: "%"}
  outflow: {type: REAL, init: 2, writable: true, min: 0, max: 4, unit: "%/s"}
  level:   {type: REAL, init: 30, from: "LIMIT(0.0, PREV(level) + 0.05 * (0.05 * valve - outflow), 100.0)", unit: "%"}

modbus:
  listen: 1502
  map:
    level: {at: "ir:0", type: INT, scale: 0.1}
    valve: {at: "hr:0", order: CDAB}
    outflow: {at: "hr:2", type: UINT, scale: 0.01}
opcua: false
http: false
