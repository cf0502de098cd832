# Put your own plant here.
name: ${SITE:-site}
variables:
  seconds: {type: DINT, from: PREV(seconds) + 1, retain: true, task: slow}
tasks:
  slow: {cycle: 1s}
