name: ANALOG_INPUT
description: |
  Scales a raw signal to engineering units, and checks that it is in range.

  Further than TOLERANCE outside its range, the signal means a broken wire or sensor: OUT then holds and is bad.
inputs:
  RAW: {type: REAL, description: The signal}
  RAW_MIN: {type: REAL, init: 4.0, description: The signal at OUT_MIN}
  RAW_MAX: {type: REAL, init: 20.0, description: The signal at OUT_MAX}
  OUT_MIN: {type: REAL, description: The start of the measuring range}
  OUT_MAX: {type: REAL, init: 100.0, description: Its end}
  TOLERANCE: {type: REAL, init: 2.5, description: In percent of the range}
outputs:
  OUT:
    type: REAL
    description: The measured value
    from: VALID_IF(NOT FAULT, OUT_MIN + share * (OUT_MAX - OUT_MIN))
  UNDER: {type: BOOL, from: share < -TOLERANCE / 100.0, description: The signal is too low}
  OVER: {type: BOOL, from: share > 1.0 + TOLERANCE / 100.0, description: The signal is too high}
  FAULT: {type: BOOL, from: NOT IS_GOOD(share) OR UNDER OR OVER, description: "Either, or RAW is bad"}
variables:
  share: {type: REAL, from: (RAW - RAW_MIN) / (RAW_MAX - RAW_MIN)}
