tests:
  commands are answered:
    - {feed: {udp 55555: SET 900}, scans: 2, sent: {udp 55555: "OK\n"}, expect: {speed: 900}}
    - {feed: {udp 55555: SET 9000}, scans: 1, sent: {udp 55555: "ERROR\n"}}
    - {feed: {udp 55555: GET}, scans: 1, sent: {udp 55555: "900\n"}}
  a command that is too long is not cut:
    - {feed: {udp 55555: SET 1                              0}, scans: 2, expect: {server.receiver.ERROR: 9, speed: 0}}
