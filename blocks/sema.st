(* A semaphore, as in the first edition of the standard: the call that gets it sees BUSY FALSE, and later ones TRUE.

Call one instance from each place that wants the same thing: `lock(CLAIM := TRUE); IF NOT lock.BUSY THEN mine := TRUE; END_IF;`
Wired, BUSY rises one scan after CLAIM. OpenPLC's runtime sets it in the same call.

```yaml
variables:
  take: {type: BOOL, writable: true}
  give_back: {type: BOOL, writable: true}
blocks:
  mixer: {type: SEMA, inputs: {CLAIM: take, RELEASE: give_back}}
```
*)
FUNCTION_BLOCK SEMA
VAR_INPUT
    CLAIM : BOOL; (* Takes it *)
    RELEASE : BOOL; (* Frees it, unless CLAIM is TRUE *)
END_VAR
VAR_OUTPUT
    BUSY : BOOL; (* It had been taken before this call *)
END_VAR
VAR
    is_taken : BOOL;
END_VAR
BUSY := is_taken AND (CLAIM OR NOT RELEASE);
IF IS_GOOD(CLAIM) AND CLAIM THEN
    is_taken := TRUE;
ELSIF IS_GOOD(CLAIM) AND IS_GOOD(RELEASE) AND RELEASE THEN
    is_taken := FALSE;
END_IF;
END_FUNCTION_BLOCK
