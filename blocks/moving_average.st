(* The mean of the last N samples.

It starts from its first sample, so it does not climb from zero, and starts afresh after a stop or a pause. While IN is
bad, OUT is bad and the samples go on ageing, so none from before a long outage counts after it. Where a
first sample must not be trusted alone, wait for COUNT to reach N.

```yaml
variables:
  raw: {type: REAL, writable: true}
blocks:
  minute: {type: MOVING_AVERAGE, inputs: {IN: raw, N: 60, INTERVAL: 1s}}
```
*)
FUNCTION_BLOCK MOVING_AVERAGE
VAR_INPUT
    IN : REAL; (* The signal. Needed *)
    N : INT := 5; (* How many samples, from 1 to 128; otherwise OUT is bad *)
    INTERVAL : TIME; (* The time between samples, which for a polled sensor is its poll time; 0 for each scan *)
END_VAR
VAR_OUTPUT
    OUT : REAL; (* The smoothed signal *)
    COUNT : INT; (* How many samples it has *)
END_VAR
VAR
    window : SAMPLE_WINDOW;
    result : REAL;
END_VAR
VAR_TEMP
    i : INT;
    added : LREAL;
END_VAR
window(IN := IN, N := N, INTERVAL := INTERVAL);
COUNT := window.COUNT;
IF window.NEW AND COUNT > 0 THEN
    FOR i := 1 TO COUNT DO
        added := added + window.SAMPLES[i];
    END_FOR;
    result := TO_REAL(added / COUNT);
END_IF;
OUT := SEL(window.OK, IN, result);
END_FUNCTION_BLOCK
