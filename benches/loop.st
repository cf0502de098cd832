(* One loop of the "loops" workload. Instances cannot have their own initial values, so `moved` counts from `start`. *)
FUNCTION_BLOCK CONTROL_LOOP
VAR_INPUT sp, start : REAL; run : BOOL; END_VAR
VAR_OUTPUT pv : REAL; END_VAR
VAR moved, lim : REAL; control : PID; hy : HYSTERESIS; delay : TON; edge : R_TRIG; cnt : CTU; END_VAR
lim := LIMIT(0.0, (start + moved) * 0.1 + 5.0, 100.0);
control(AUTO := run, PV := lim, SP := sp, KP := 2.0, TR := 10.0, TD := 0.5, CYCLE := T#10ms);
hy(XIN1 := sp, XIN2 := lim, EPS := 1.0);
delay(IN := hy.Q AND run, PT := T#50ms);
edge(CLK := delay.Q);
cnt(CU := edge.Q, PV := 30000);
moved := moved + SEL(hy.Q, 3.0, -3.0);
pv := start + moved;
END_FUNCTION_BLOCK
