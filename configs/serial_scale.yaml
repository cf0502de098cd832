# A scale that keeps sending lines such as "ST,+0012.35 kg". Its weight is bad whenever it is not steady or not heard.
name: serial-scale
options: {code_quality: statement}

serial:
  1: {path: "${SCALE_PORT:-/dev/ttyUSB0}", baud: 9600}

variables:
  weight:
    type: REAL
    unit: kg
    from: VALID_IF(scale.FRESH AND LEFT(scale.LINE, 3) = 'ST,', STRING_TO_REAL(MID(scale.LINE, 8, 4)))

blocks:
  scale: {type: SERIAL_LINES, inputs: {PORT: 1, TIMEOUT: T#2s}}

modbus:
  map: {weight: "ir:0"}
