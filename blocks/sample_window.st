(* Keeps the last N samples of a signal, for a filter such as MOVING_AVERAGE.

Only the first COUNT samples mean anything, and only while OK is good.

```yaml
variables:
  raw: {type: REAL, writable: true}
  newest: {type: REAL, from: "VALID_IF(last.OK, last.SAMPLES[1])"}
blocks:
  last: {type: SAMPLE_WINDOW, inputs: {IN: raw, N: 10, INTERVAL: 1s}}
```
*)
FUNCTION_BLOCK SAMPLE_WINDOW
VAR_INPUT
    IN : REAL; (* The signal. Needed *)
    N : INT := 5; (* How many samples, from 1 to 128 *)
    INTERVAL : TIME; (* The time between samples; 0 for each scan *)
END_VAR
VAR_OUTPUT
    SAMPLES : ARRAY[1..128] OF REAL; (* The newest first. Those that were due while IN was bad are left out *)
    COUNT : INT; (* How many of them there are *)
    NEW : BOOL; (* They have changed in this scan *)
    OK : BOOL; (* TRUE, or bad while an input is bad or N is out of range *)
END_VAR
VAR
    gap : RESUMED;
    (* The turn in which each sample was taken. *)
    taken : ARRAY[1..128] OF DINT;
    turn : DINT;
    due : TIME;
END_VAR
VAR_TEMP
    i : INT;
    is_set : BOOL;
END_VAR
gap();
NEW := FALSE;
is_set := IS_GOOD(N) AND IS_GOOD(INTERVAL) AND N >= 1 AND N <= 128;
IF gap.Q OR NOT is_set OR gap.SKIPPED > INTERVAL THEN
    COUNT := 0;
END_IF;
IF is_set THEN
    due := MIN(due, SYSTEM_TIME() + INTERVAL);
    IF SYSTEM_TIME() >= due OR COUNT = 0 THEN
        due := SEL(COUNT > 0 AND SYSTEM_TIME() < due + INTERVAL, SYSTEM_TIME(), due) + INTERVAL;
        turn := turn + 1;
        NEW := TRUE;
        WHILE COUNT > 0 AND turn - taken[MAX(COUNT, 1)] >= N DO
            COUNT := COUNT - 1;
        END_WHILE;
        IF IS_GOOD(IN) THEN
            FOR i := COUNT TO 1 BY -1 DO
                SAMPLES[i + 1] := SAMPLES[i];
                taken[i + 1] := taken[i];
            END_FOR;
            SAMPLES[1] := IN;
            taken[1] := turn;
            COUNT := COUNT + 1;
        END_IF;
    END_IF;
END_IF;
(* A bad IN passes its own cause on. *)
OK := VALID_IF(is_set, IN = IN);
END_FUNCTION_BLOCK
