start: 2026-12-21T00:00:00Z # a Monday
x-healthy: &healthy
  {vfd1.ready: true, vfd2.ready: true, vfd3.ready: true, vfd4.ready: true,
   vfd1.fault: false, vfd2.fault: false, vfd3.fault: false, vfd4.fault: false}
tests:
  a high level starts two pumps, one after the other:
    - {set: {<<: *healthy, well.level: 3.9}, run: 2s, expect: {vfd1.run: true, vfd2.run: false}}
    - {run: 6s, expect: {vfd1.run: true, vfd2.run: true, vfd3.run: false}}
  losing a standby drive leaves the duty pumps running, and a trip starts another:
    - {set: {<<: *healthy, well.level: 3.9}, run: 8s}
    - {set: {vfd4.status.online: false}, bad: [vfd4.ready, vfd4.fault], run: 6s,
       expect: {vfd1.run: true, vfd2.run: true, vfd4.status.offline.active: true}}
    - {set: {vfd1.fault: true}, run: 2s, expect: {vfd1.run: false, vfd2.run: true, vfd3.run: true, pump1_trip.active: true}}
  the night setpoint applies on weekday nights:
    - {set: {well.level: 2.5}, run: 31m, expect: {pid.SP: 1.5, volume: 100}}
    - {set: {cheap.TIMES: Sun 00:30-07:30}, run: 1s, expect: {pid.SP: 2.5}}
  each press acknowledges:
    - {set: {<<: *healthy, well.door: true}, run: 1s, expect: {door_open.unacked: true}}
    - {set: {system.alarms_ack: true}, run: 1s, expect: {door_open.unacked: false, system.alarms_ack: false}}
    - {set: {vfd2.fault: true}, run: 1s, expect: {pump2_trip.unacked: true}}
    - {set: {system.alarms_ack: true}, run: 1s, expect: {pump2_trip.unacked: false}}
