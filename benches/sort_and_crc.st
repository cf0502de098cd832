(* The "sort and CRC" workload: code with loops and variable indexes. *)
FUNCTION_BLOCK SORT_AND_CRC
VAR_OUTPUT crc : WORD; END_VAR
VAR seed : DINT := 1; a : ARRAY[0..63] OF DINT; i, j, key : DINT; END_VAR
FOR i := 0 TO 63 DO
    seed := (seed * 75 + 74) MOD 65537;
    a[i] := seed;
END_FOR;
FOR i := 1 TO 63 DO
    key := a[i];
    j := i - 1;
    WHILE j >= 0 DO
        IF a[j] <= key THEN EXIT; END_IF;
        a[j + 1] := a[j];
        j := j - 1;
    END_WHILE;
    a[j + 1] := key;
END_FOR;
crc := 16#FFFF;
FOR i := 0 TO 63 DO
    crc := crc XOR DINT_TO_WORD(a[i] MOD 256);
    FOR j := 1 TO 8 DO
        IF (crc AND 1) <> 0 THEN crc := SHR(crc, 1) XOR 16#A001; ELSE crc := SHR(crc, 1); END_IF;
    END_FOR;
END_FOR;
END_FUNCTION_BLOCK
