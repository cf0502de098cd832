// On at or above HIGH, off at or below LOW, unchanged between.
FUNCTION_BLOCK HIGH_LOW
VAR_INPUT
    IN, HIGH, LOW : REAL;
END_VAR
VAR_OUTPUT
    Q : BOOL;
END_VAR
IF IN >= HIGH THEN
    Q := TRUE;
ELSIF IN <= LOW THEN
    Q := FALSE;
END_IF;
END_FUNCTION_BLOCK

// The mean of the last eight good samples.
FUNCTION_BLOCK RUNNING_AVERAGE
VAR CONSTANT
    WINDOW : INT := 8;
END_VAR
VAR_INPUT
    IN : REAL;
END_VAR
VAR_OUTPUT
    OUT : REAL;
END_VAR
VAR
    samples : ARRAY[0..WINDOW - 1] OF REAL;
    next, filled : INT;
END_VAR
VAR_TEMP
    i : INT;
    sum : LREAL;
END_VAR
IF IS_GOOD(IN) THEN
    samples[next] := IN;
    next := (next + 1) MOD WINDOW;
    filled := MIN(filled + 1, WINDOW);
END_IF;
FOR i := 0 TO filled - 1 DO
    sum := sum + samples[i];
END_FOR;
// Having tested IN, this block answers for it: an old mean must not pass for a good one.
OUT := VALID_IF(IS_GOOD(IN), TO_REAL(sum / MAX(filled, 1)));
END_FUNCTION_BLOCK

// IN times FACTOR, or 0 while IN is within BAND of zero.
FUNCTION DEAD_BAND : REAL
VAR_INPUT
    IN, BAND : REAL;
    FACTOR : REAL := 1.0;
END_VAR
IF ABS(IN) > BAND THEN
    DEAD_BAND := IN * FACTOR;
END_IF;
END_FUNCTION
