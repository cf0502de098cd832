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
      - alert: ForgottenForce
        expr: gateway_variable_forced == 1
        for: 4h
        annotations: {summary: "{{ $labels.name }} has been forced for four hours"}
      - alert: StateNotSaved
        expr: gateway_store_ok == 0
        for: 1m
        annotations: {summary: "The {{ $labels.part }} cannot be saved"}
