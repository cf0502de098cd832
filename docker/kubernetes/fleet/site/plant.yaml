# Put your own plant here.
name: ${SITE}
variables:
  seconds: {type: DINT, from: PREV(seconds) + 1, retain: true, task: slow}
tasks:
  slow: {cycle: 1s}
mqtt:
  url: ${BROKER:-mqtt://mosquitto}
  format: sparkplug
  group: fleet
