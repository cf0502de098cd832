(* Fills a vessel, lets it settle, and drains it for at least MIN_DRAIN,
   even if the low-level switch has stuck on. *)
FUNCTION_BLOCK FILLING
VAR_INPUT
    start : BOOL;
    high_level : BOOL;
    low_level : BOOL;
    MIN_DRAIN : TIME := T#30s;
END_VAR
VAR_OUTPUT
    fill_valve : BOOL;
    drain_valve : BOOL;
    batches : DINT;  // Finished since the start
END_VAR

INITIAL_STEP idle: END_STEP

TRANSITION FROM idle TO filling := start AND low_level; END_TRANSITION

STEP filling: fill_valve(N); END_STEP

TRANSITION FROM filling TO settling := high_level; END_TRANSITION

STEP settling: END_STEP

TRANSITION FROM settling TO draining := settling.T >= T#2s; END_TRANSITION

STEP draining: drain_valve(N); END_STEP

TRANSITION FROM draining TO done := low_level AND draining.T >= MIN_DRAIN; END_TRANSITION

STEP done: count_batch(P); END_STEP

TRANSITION FROM done TO idle := TRUE; END_TRANSITION

ACTION count_batch:
    batches := batches + 1;
END_ACTION
END_FUNCTION_BLOCK
