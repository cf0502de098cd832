tests:
  it reports every second, and again after the server was away:
    - {run: 1500ms, sent: {"tcp 127.0.0.1:9000": "TEMP=75\nTEMP=75\n"}}
    - {unplug: ["tcp 127.0.0.1:9000"], run: 10s, expect: {link.CONNECTED: false, link.SOCKET_ID: -1}}
    - {plug: ["tcp 127.0.0.1:9000"], run: 3s, expect: {link.CONNECTED: true}}
