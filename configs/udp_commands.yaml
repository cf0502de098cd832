# A command server, written in blocks/commands.st. Try it with: echo SET 900 | nc -u -w1 127.0.0.1 55555
name: udp-commands
options: {code_quality: statement}

variables:
  speed: {type: INT, writable: true, min: 0, max: 1500, unit: rpm}

blocks:
  server: {type: COMMAND_SERVER, inputs: {port: 55555}}
