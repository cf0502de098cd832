(* Reads lines of text from a serial port, and keeps the latest.

A line whose start may have been missed, after opening, an overflow or a line that was too long, is dropped. So is one that
pauses for a second, as when a cable is pulled. Empty lines are skipped. Where every line counts, as from a scanner, set EACH. *)
FUNCTION_BLOCK SERIAL_LINES
VAR_INPUT
    PORT : USINT := 1; (* A numbered entry of `serial:` *)
    EOTCHR : USINT := 10; (* The end character *)
    TIMEOUT : TIME := T#5s; (* How long a line stays FRESH *)
    EACH : BOOL; (* Takes one line a scan, and leaves the rest waiting *)
END_VAR
VAR_OUTPUT
    LINE : STRING; (* The latest line, without its end or a CR before that *)
    NEW : BOOL; (* It has come in this scan *)
    FRESH : BOOL; (* The port works, and the line is younger than TIMEOUT *)
    ERROR : USINT; (* SIO_INIT's *)
    SKIPPED : UDINT; (* Lines that a later one replaced within their scan *)
END_VAR
VAR
    port_setup : SIO_INIT;
    reader : SIO_READ_STR;
    text : STRING;
    in_step : BOOL; (* The next character is the first of a line *)
    state : SIO_STATE;
    last_port : USINT;
    last_length : INT;
    quiet, stalled, age : TON;
    turn : INT;
    gap : RESUMED;
END_VAR
gap(WATCH := PORT = EOTCHR);
state(PORT := PORT, CLR := SEL(gap.Q AND NOT gap.FIRST, -1, 1));
IF gap.Q OR state.ERROR <> 0 OR PORT <> last_port THEN
    in_step := FALSE;
    FRESH := FALSE;
    quiet(IN := FALSE);
END_IF;
last_port := PORT;
port_setup(ENABLE := TRUE, PORT := PORT, ERROR => ERROR);
NEW := FALSE;
FOR turn := 1 TO 100 DO
    reader(ENABLE := TRUE, PORT := PORT, EOTCHR := EOTCHR, RXDATA := text);
    IF reader.ERROR <> 0 THEN
        in_step := FALSE;
        FRESH := FALSE;
        NEW := FALSE;
        quiet(IN := FALSE);
    ELSIF reader.CONFIRM AND in_step THEN
        text := SEL(RIGHT(text, 1) = '$R', text, LEFT(text, LEN(text) - 1));
        IF text <> '' THEN
            SKIPPED := SKIPPED + BOOL_TO_UDINT(NEW);
            LINE := text;
            NEW := TRUE;
        END_IF;
    ELSIF reader.CONFIRM THEN
        in_step := TRUE;
    END_IF;
    IF NOT reader.CONFIRM THEN
        EXIT;
    END_IF;
    reader(ENABLE := FALSE, RXDATA := text);
    IF NEW AND IS_GOOD(EACH) AND EACH THEN
        EXIT;
    END_IF;
END_FOR;
quiet(IN := reader.ERROR = 0 AND reader.RXLENGTH = 0, PT := T#200ms);
stalled(IN := reader.RXLENGTH > 0 AND reader.RXLENGTH = last_length AND NOT NEW, PT := T#1s);
last_length := reader.RXLENGTH;
in_step := (in_step OR quiet.Q) AND NOT stalled.Q;
age(IN := NOT NEW, PT := TIMEOUT);
FRESH := (FRESH OR NEW) AND NOT age.Q;
END_FUNCTION_BLOCK
