(* Runs the wanted number of up to eight machines, and shares the work among those that are available.

The one with the fewest hours starts first, and the one with the most stops first. A machine that is no longer available, or has
failed, stops at once, and another takes its place. Starts come STAGGER apart, also after the logic has been stopped or WANTED
has been bad. A machine whose AVAILABLE is bad, or with a TIMEOUT its FEEDBACK, is not available. After any of that it stays off
for a second, so that its starter sees RUN rise. A setting that is bad counts as what it last was. Keep the hours with `retain: true`.
Code must call it in every scan: it cannot stagger the starts after an outage that it has not seen.

```yaml
variables:
  level: {type: REAL, writable: true}
  healthy1: {type: BOOL, init: true, writable: true}
  healthy2: {type: BOOL, init: true, writable: true}
  pump1: {type: BOOL, from: "pumps.RUN[1]"}
  pump2: {type: BOOL, from: "pumps.RUN[2]"}
blocks:
  on_duty: {type: HYSTERESIS, inputs: {XIN1: 50, XIN2: level, EPS: 20}}
  assist: {type: HYSTERESIS, inputs: {XIN1: 70, XIN2: level, EPS: 15}}
  pumps:
    type: DUTY
    retain: true
    inputs: {WANTED: "SUM(on_duty.Q, assist.Q)", AVAILABLE: [healthy1, healthy2], CHANGE_AFTER: 24h}
```

With a MOTOR for each, wire START to `pumps.RUN[1]` and STOP to `NOT pumps.RUN[1]`, and give FEEDBACK and TIMEOUT here too.
A bad RESET stops a MOTOR, so give it `IS_GOOD(button) AND button`. *)
FUNCTION_BLOCK DUTY
VAR_INPUT
    WANTED : INT; (* How many are to run. Needed *)
    AVAILABLE : ARRAY[1..8] OF BOOL; (* Which may run. A list may be shorter. Needed *)
    BY_TURN : BOOL; (* Goes not by hours, but starts the one that has rested longest and stops the one that has run longest *)
    STAGGER : TIME := T#5s; (* The least time between two starts *)
    CHANGE_AFTER : TIME; (* One that has run this long hands over to one with a better claim; 0 for never *)
    FEEDBACK : ARRAY[1..8] OF BOOL; (* Which say that they run. Needed with TIMEOUT *)
    TIMEOUT : TIME; (* One that runs without FEEDBACK for this long has failed; 0 for never. Needed with FEEDBACK *)
    RESET : BOOL; (* Rising clears FAILED *)
    HOURS_BEFORE : ARRAY[1..8] OF REAL; (* What each had run before this block counted *)
END_VAR
VAR_OUTPUT
    RUN : ARRAY[1..8] OF BOOL; (* To each machine *)
    RUNNING : INT; (* How many of those are TRUE *)
    SHORT : BOOL; (* Fewer are available than wanted *)
    FAILED : ARRAY[1..8] OF BOOL; (* It gave no FEEDBACK, and is left out until RESET *)
    HOURS : ARRAY[1..8] OF LREAL; (* How long each has been told to run, with HOURS_BEFORE *)
END_VAR
VAR
    gap : RESUMED;
    pressed : R_TRIG;
    is_on : ARRAY[1..8] OF BOOL;
    (* In all; since it last started or stopped; and without feedback. *)
    worked, unchanged, silent : ARRAY[1..8] OF TIME;
    rest : ARRAY[1..8] OF TIME; (* How long it must yet stay off *)
    hours_given : ARRAY[1..8] OF REAL;
    takes_turns : BOOL;
    pause : TIME := T#5s;
    shift, patience, wait : TIME;
END_VAR
VAR_TEMP
    elapsed : TIME;
    i, needed, ready, count, best, worst : INT;
    (* The lower, the better a machine's claim to run. *)
    rank : ARRAY[1..8] OF LREAL;
    is_known, may_run : BOOL;
END_VAR
IF IS_GOOD(BY_TURN) THEN takes_turns := BY_TURN; END_IF;
IF IS_GOOD(STAGGER) THEN pause := STAGGER; END_IF;
IF IS_GOOD(CHANGE_AFTER) THEN shift := CHANGE_AFTER; END_IF;
IF IS_GOOD(TIMEOUT) THEN patience := TIMEOUT; END_IF;
needed := SEL(IS_GOOD(WANTED), 0, MAX(WANTED, 0));
gap();
pressed(CLK := RESET);
elapsed := gap.ELAPSED + gap.SKIPPED;
wait := MAX(MIN(wait, pause) - elapsed, T#0s);

FOR i := 1 TO 8 DO
    IF IS_GOOD(HOURS_BEFORE[i]) THEN hours_given[i] := HOURS_BEFORE[i]; END_IF;
    unchanged[i] := unchanged[i] + elapsed;
    worked[i] := worked[i] + SEL(is_on[i], T#0s, elapsed);
    silent[i] := SEL(is_on[i] AND NOT (IS_GOOD(FEEDBACK[i]) AND FEEDBACK[i]), T#0s, silent[i] + gap.ELAPSED);
    FAILED[i] := FAILED[i] AND NOT (IS_GOOD(pressed.Q) AND pressed.Q) OR patience > T#0s AND silent[i] >= patience;
    HOURS[i] := hours_given[i] + TO_LREAL(worked[i]) / 3600000.0;
    is_known := IS_GOOD(AVAILABLE[i]) AND (IS_GOOD(FEEDBACK[i]) OR patience <= T#0s);
    may_run := is_known AND AVAILABLE[i] AND NOT FAILED[i];
    IF NOT (may_run AND IS_GOOD(WANTED)) OR gap.CALLER_BAD OR gap.Q AND NOT gap.FIRST THEN rest[i] := T#1s; END_IF;
    IF is_on[i] AND (gap.Q OR gap.CALLER_BAD OR needed = 0 OR NOT may_run) THEN
        is_on[i] := FALSE;
        unchanged[i] := T#0s;
    END_IF;
    rank[i] := SEL(takes_turns, HOURS[i], TO_LREAL(unchanged[i]) * SEL(is_on[i], -1.0, 1.0));
    ready := ready + TO_INT(may_run);
    count := count + TO_INT(is_on[i]);
    IF may_run AND NOT is_on[i] AND rest[i] = T#0s AND (best = 0 OR rank[i] < rank[MAX(best, 1)]) THEN best := i; END_IF;
    IF may_run AND IS_GOOD(WANTED) THEN rest[i] := MAX(rest[i] - elapsed, T#0s); END_IF;
END_FOR;

(* Even the very first scan shows a good FALSE. *)
may_run := best > 0 AND wait = T#0s AND NOT gap.Q;
REPEAT
    worst := 0;
    FOR i := 1 TO 8 DO
        IF is_on[i] AND (count > needed OR shift > T#0s AND unchanged[i] >= shift)
            AND (worst = 0 OR rank[i] > rank[MAX(worst, 1)]) THEN
            worst := i;
        END_IF;
    END_FOR;
    IF worst = 0 OR count <= needed AND NOT (count = needed AND may_run AND rank[MAX(best, 1)] < rank[MAX(worst, 1)]) THEN
        EXIT;
    END_IF;
    is_on[worst] := FALSE;
    unchanged[worst] := T#0s;
    count := count - 1;
UNTIL count <= needed END_REPEAT;
IF count < needed AND may_run THEN
    is_on[best] := TRUE;
    unchanged[best] := T#0s;
    count := count + 1;
    wait := pause;
END_IF;

FOR i := 1 TO 8 DO
    RUN[i] := SEL(WANTED > 0, FALSE, is_on[i]);
END_FOR;
RUNNING := SEL(WANTED > 0, 0, count);
SHORT := ready < WANTED;
END_FUNCTION_BLOCK
