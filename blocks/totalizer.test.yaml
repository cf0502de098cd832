config:
  cycle: 10s
  options: {timezone: Europe/Berlin}
  blocks: {t: {type: TOTALIZER}}
start: 2025-10-25T12:00:00Z
tests:
  a rate is added up by the local day, which may have 25 hours:
    - {set: {t.RATE: 2}, run: 11h, scans: 1}
    - expect: {t.YESTERDAY: {value: 20, within: 1e-6}, t.TODAY: {value: 2, within: 1e-6}}
    - {run: 24h, expect: {t.YESTERDAY: {value: 50, within: 1e-6}, t.TODAY: 0, t.TOTAL: {value: 70, within: 1e-6}}}
  a day may begin at another time, even one that comes twice:
    - {set: {t.RATE: 1, t.DAY_START: "02:30:00"}, run: 20h, expect: {t.YESTERDAY: {value: 12.5, within: 1e-6}}}
  a bad rate is missed, and the day still ends:
    - {set: {t.RATE: 1}, run: 1h, scans: 1, bad: t.RATE}
    - {run: 12h, expect: {t.TOTAL: {quality: bad}, t.YESTERDAY: {value: 1, within: 1e-6}, t.MISSED: 12h}}
    - {good: t.RATE, run: 1h, expect: {t.TOTAL: {value: 2, within: 1e-6}}}
    - {set: {t.RESET: true}, scans: 1, expect: {t.TOTAL: 0, t.MISSED: 0s, t.TODAY: {value: 1, within: 0.01}}}
  the day also ends while DAY_START is bad:
    - {set: {t.RATE: 1}, run: 1h, bad: t.DAY_START}
    - {run: 12h, good: t.DAY_START}
    - {scans: 1, expect: {t.YESTERDAY: {value: 10, within: 0.01}, t.TODAY: {value: 3, within: 0.01}}}
  a meter rolls over, and catches up after an outage:
    - {set: {t.METER: 65500, t.ROLLOVER: 65536}, scans: 1, expect: {t.TOTAL: 0}}
    - {set: {t.METER: 4}, scans: 1, expect: {t.TOTAL: 40}}
    - {bad: t.METER, run: 1h, expect: {t.TODAY: {quality: bad}}}
    - {set: {t.METER: 104}, scans: 1, expect: {t.TOTAL: 140, t.TODAY: 140}}
  a new meter counts from where it begins:
    - {set: {t.METER: 30000, t.ROLLOVER: 65536, t.MAX_RATE: 600}, scans: 1}
    - {set: {t.METER: 7}, scans: 1}
    - {set: {t.METER: 9}, scans: 1, expect: {t.TOTAL: 2}}
    - {set: {t.METER: 5000}, scans: 1}
    - {set: {t.METER: 5001}, scans: 1, expect: {t.TOTAL: 3}}
    - {set: {t.REPLACING: true, t.METER: 5003}, scans: 1}
    - {set: {t.REPLACING: false, t.METER: 5004}, scans: 1, expect: {t.TOTAL: 4}}
  a reading of 0 from a meter that restarts leaves no trace:
    - {set: {t.METER: 60000, t.ROLLOVER: 65536}, scans: 1}
    - {set: {t.METER: 0}, scans: 3}
    - {set: {t.METER: 60002}, scans: 1, expect: {t.TOTAL: 2}}
  nor does one that is far too high:
    - {set: {t.METER: 1001, t.ROLLOVER: 65536}, scans: 1}
    - {set: {t.METER: 65535}, scans: 1}
    - {set: {t.METER: 1003}, scans: 1, expect: {t.TOTAL: 2}}
  a meter may be dead while it is replaced:
    - {set: {t.METER: 100}, scans: 1}
    - {set: {t.REPLACING: true}, bad: t.METER, scans: 1}
    - {set: {t.REPLACING: false}, scans: 1}
    - {set: {t.METER: 50000}, scans: 1, expect: {t.TOTAL: 0}}
  a glitch is undone in the day that it was counted in, and not after a reset:
    - {set: {t.METER: 1000}, scans: 1}
    - {set: {t.METER: 65535}, run: 11h}
    - {set: {t.RESET: true}, scans: 1}
    - {set: {t.METER: 1001}}
    - {scans: 1, expect: {t.YESTERDAY: 0, t.TODAY: 1, t.TOTAL: 1}}
  a reading that comes back a little lower, or far higher, counts nothing:
    - {set: {t.METER: 5000.1, t.MAX_RATE: 500}, scans: 1}
    - {set: {t.METER: 0}, scans: 1}
    - {set: {t.METER: 5000}, scans: 1}
    - {set: {t.METER: 0}, scans: 1}
    - {set: {t.METER: 9000}, scans: 1, expect: {t.TOTAL: 0}}
