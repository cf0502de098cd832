(* Adds up a rate, or the readings of a meter: today, yesterday and in all.

Wire RATE or METER. While that is bad, TODAY and TOTAL are bad. A meter's count then catches up, also after a restart with
`retain: true`; a rate's cannot, and MISSED says for how long. What a meter counted unseen goes to the day on which it is read.

A meter that falls from near ROLLOVER to near 0, by at most a quarter of its range, has rolled over. Any other fall means a
new meter, and counts nothing. One that reads higher looks like consumption, so set MAX_RATE, or hold REPLACING while it is
fitted. A jump is taken for a glitch, and undone, if the next reading is nearer to the old one than to the jump, or after a
fall if it is above the old one. So hold REPLACING also for a new meter that may pass the old one's reading unseen.

```yaml
options: {timezone: Europe/Berlin}
variables:
  flow: {type: REAL, writable: true, unit: m³/h}
  counter: {type: UINT, writable: true, unit: kWh}
blocks:
  water: {type: TOTALIZER, retain: true, inputs: {RATE: flow, PER: 1h, DAY_START: "TOD#06:00:00"}}
  energy: {type: TOTALIZER, retain: true, inputs: {METER: counter, ROLLOVER: 65536, MAX_RATE: 500}}
```
*)
FUNCTION_BLOCK TOTALIZER
VAR_INPUT
    RATE : REAL; (* How much comes in each PER. Needed without METER *)
    PER : TIME := T#1h; (* The unit of time of RATE and MAX_RATE *)
    METER : LREAL; (* A reading that counts up *)
    ROLLOVER : LREAL; (* The reading that the meter shows as 0, such as 65536; 0 if there is none *)
    MAX_RATE : REAL; (* A meter that has moved faster than this since it last moved is a new one; 0 for no limit *)
    REPLACING : BOOL; (* While TRUE, the meter's changes count nothing *)
    DAY_START : TOD; (* When a day begins, in `options.timezone` *)
    RESET : BOOL; (* Rising sets TOTAL and MISSED to 0 *)
END_VAR
VAR_OUTPUT
    TODAY : LREAL; (* Since the day began *)
    YESTERDAY : LREAL; (* In the day before that *)
    TOTAL : LREAL; (* Since the last reset *)
    MISSED : TIME; (* How long the logic has run while RATE was bad or this block was paused *)
END_VAR
VAR
    gap : RESUMED;
    pressed : R_TRIG;
    this_day : DATE;
    day_sum, whole_sum, reading : LREAL;
    has_reading, has_offset : BOOL;
    day_offset : TIME; (* The last DAY_START that was good *)
    read_at : DT;
    (* For a glitch: the reading before the last, and what each sum has of the last. *)
    may_be_undone : BOOL;
    reading_before, in_today, in_yesterday, in_total : LREAL;
    read_before_at : DT;
END_VAR
VAR_TEMP
    date_now : DATE;
    rate_is_good, meter_is_good : BOOL;
    added : LREAL;
END_VAR
gap();
pressed(CLK := RESET);
MISSED := MISSED + gap.SKIPPED;

rate_is_good := IS_GOOD(RATE) AND IS_GOOD(PER) AND PER > T#0s;
IF rate_is_good THEN
    (* It came before this scan, and so before a day that begins now. *)
    day_sum := day_sum + RATE * TO_LREAL(gap.ELAPSED) / TO_LREAL(PER);
    whole_sum := whole_sum + RATE * TO_LREAL(gap.ELAPSED) / TO_LREAL(PER);
ELSE
    MISSED := MISSED + gap.ELAPSED;
END_IF;

IF IS_GOOD(REPLACING) AND REPLACING THEN has_reading := FALSE; END_IF;
meter_is_good := IS_GOOD(METER) AND IS_GOOD(ROLLOVER) AND IS_GOOD(MAX_RATE) AND IS_GOOD(REPLACING) AND IS_GOOD(PER);
IF meter_is_good AND (METER <> reading OR NOT has_reading) THEN
    IF has_reading AND may_be_undone AND METER - reading_before < ABS(METER - reading)
        AND reading_before - METER < ABS(METER - reading) / 100.0 THEN
        day_sum := day_sum - in_today;
        YESTERDAY := YESTERDAY - in_yesterday;
        whole_sum := whole_sum - in_total;
        reading := reading_before;
        read_at := read_before_at;
    END_IF;
    added := SEL(has_reading, 0.0, METER - reading);
    IF added < 0.0 THEN
        added := SEL(added + ROLLOVER <= ROLLOVER / 4.0, 0.0, MAX(added + ROLLOVER, 0.0));
    END_IF;
    (* A reading may be a minute older than it seems. *)
    IF MAX_RATE > 0.0 AND added > MAX_RATE * TO_LREAL(ABS(NOW_UTC() - read_at) + T#1m) / TO_LREAL(MAX(PER, T#1ms)) THEN
        added := 0.0;
    END_IF;
    may_be_undone := has_reading;
    reading_before := reading;
    read_before_at := read_at;
    in_today := 0.0;
    in_yesterday := 0.0;
    in_total := 0.0;
    reading := METER;
    read_at := NOW_UTC();
    has_reading := TRUE;
END_IF;

IF IS_GOOD(DAY_START) THEN
    day_offset := DAY_START - TOD#00:00:00;
    has_offset := TRUE;
END_IF;
IF has_offset THEN
    date_now := TO_DATE(NOW() - day_offset);
    IF date_now > this_day THEN
        YESTERDAY := SEL(date_now - this_day = T#1d, 0.0, day_sum);
        in_yesterday := SEL(date_now - this_day = T#1d, 0.0, in_today);
        day_sum := 0.0;
        in_today := 0.0;
        this_day := date_now;
    ELSIF this_day - date_now > T#1d AND date_now > D#2020-01-01 THEN
        (* The clock has been put right, and is not merely unset. *)
        this_day := date_now;
    END_IF;
END_IF;
day_sum := day_sum + added;
whole_sum := whole_sum + added;
in_today := in_today + added;
in_total := in_total + added;
IF IS_GOOD(pressed.Q) AND pressed.Q THEN
    whole_sum := 0.0;
    in_total := 0.0;
    MISSED := T#0s;
END_IF;
TODAY := VALID_IF(rate_is_good AND meter_is_good AND IS_GOOD(DAY_START), day_sum);
TOTAL := VALID_IF(rate_is_good AND meter_is_good, whole_sum);
END_FUNCTION_BLOCK
