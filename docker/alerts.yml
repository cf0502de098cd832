groups:
  - name: gateway
    rules:
      - alert: GatewayDown
        expr: up{job="gateway"} == 0
        for: 1m
        annotations: {summary: "The gateway does not answer"}
      - alert: ScanOverruns
        expr: rate(gateway_scan_overruns_total[5m]) > 0.1
        for: 5m
        annotations: {summary: "Task {{ $labels.task }} keeps missing cycles"}
      - alert: DeviceOffline
        expr: gateway_device_online == 0
        for: 1m
        annotations: {summary: "Device {{ $labels.device }} does not answer"}
      - alert: LogicFaulted
        expr: gateway_state{state="faulted"} == 1
        for: 0s
        annotations: {summary: "The logic has faulted"}
      - alert: UrgentAlarm
        expr: gateway_alarm{state="unacknowledged"} >= 800
        for: 0s
        annotations: {summary: "The alarm {{ $labels.name }} is active"}
      - alert: AlarmNotAcknowledged
        expr: max without (state) (gateway_alarm{state=~"unacknowledged|returned"}) > 0
        for: 15m
        annotations: {summary: "Nobody has acknowledged the alarm {{ $labels.name }}"}
      - alert: AlarmFlood
        expr: increase(gateway_alarm_events_total{event="raised"}[10m]) > 10
        for: 0s
        annotations: {summary: "More than ten alarms in ten minutes"}
      - alert: BlindAlarms
        expr: gateway_alarms_blind > 0
        for: 5m
        annotations: {summary: "{{ $value }} alarms cannot see their input"}
      - alert: BadTags
        expr: gateway_device_bad_tags > 0 and gateway_device_online == 1
        for: 5m
        annotations: {summary: "Device {{ $labels.device }} answers, but {{ $value }} of its tags are bad"}
      - alert: ForgottenForce
        expr: gateway_variable_forced == 1
        for: 4h
        annotations: {summary: "{{ $labels.name }} has been forced for four hours"}
      - alert: BrokerLost
        expr: gateway_mqtt_connected == 0
        for: 5m
        annotations: {summary: "No MQTT broker takes the gateway's changes"}
      - alert: SpoolFull
        expr: increase(gateway_mqtt_dropped_total[5m]) > 0
        for: 0s
        annotations: {summary: "The MQTT spool is full, and its oldest changes are being dropped"}
      - alert: StateNotSaved
        expr: gateway_store_ok == 0
        for: 1m
        annotations: {summary: "The {{ $labels.part }} cannot be saved"}
