(* The middle one of the last N samples, which takes spikes out and keeps steps sharp. Of an even number, it is the mean of
the two in the middle.

It starts from its first sample, so it does not climb from zero, and starts afresh after a stop or a pause. While IN is
bad, OUT is bad and the samples go on ageing, so none from before a long outage counts after it. Where a
first sample must not be trusted alone, wait for COUNT to reach N.

```yaml
variables:
  raw: {type: REAL, writable: true}
blocks:
  despiked: {type: MEDIAN, inputs: {IN: raw, N: 3, INTERVAL: 1s}}
```
*)
FUNCTION_BLOCK MEDIAN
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
    i, at : INT;
    sorted : ARRAY[0..128] OF REAL;
END_VAR
window(IN := IN, N := N, INTERVAL := INTERVAL);
COUNT := window.COUNT;
IF window.NEW AND COUNT > 0 THEN
    FOR i := 1 TO COUNT DO
        at := i;
        WHILE at > 1 AND sorted[at - 1] > window.SAMPLES[i] DO
            sorted[at] := sorted[at - 1];
            at := at - 1;
        END_WHILE;
        sorted[at] := window.SAMPLES[i];
    END_FOR;
    result := TO_REAL((TO_LREAL(sorted[(COUNT + 1) / 2]) + sorted[COUNT / 2 + 1]) / 2.0);
END_IF;
OUT := SEL(window.OK, IN, result);
END_FUNCTION_BLOCK
