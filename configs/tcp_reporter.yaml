# Sends a line a second to a TCP server, and connects again whenever that goes away. Try it with: nc -lk 9000
name: tcp-reporter
options: {code_quality: statement}

variables:
  temperature: {type: INT, init: 75, writable: true}

blocks:
  # A try every two seconds, for as long as there is no connection.
  retry: {type: TON, inputs: {IN: NOT (PREV(link.CONNECTED) OR PREV(link.BUSY) OR PREV(retry.Q)), PT: T#2s}}
  link:
    type: TCP_CONNECT
    inputs: {CONNECT: NOT retry.Q, IP_ADDRESS: {text: "${REPORT_HOST:-127.0.0.1}"}, PORT: "${REPORT_PORT:-9000}"}

  beat: {type: BLINK, inputs: {ENABLE: true, TIMEHIGH: T#500ms, TIMELOW: T#500ms}}
  report:
    type: TCP_SEND
    inputs:
      SEND: beat.OUT AND link.CONNECTED
      SOCKET_ID: link.SOCKET_ID
      MSG: CONCAT('TEMP=', INT_TO_STRING(temperature), '$L')
