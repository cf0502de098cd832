(* Keeps a TCP connection up, and exchanges lines of text over it. *)
FUNCTION_BLOCK LINE_CLIENT
VAR_INPUT
    HOST : STRING; (* An address or a host name. Needed *)
    PORT : DINT; (* From 1 to 65535. Needed *)
    SEND : BOOL; (* Rising sends LINE *)
    LINE : STRING; (* The text to send, without its end *)
    ENDING : STRING[2] := '$L'; (* What is sent after each line *)
    RETRY : TIME := T#2s; (* The pause before it connects again *)
END_VAR
VAR_OUTPUT
    CONNECTED : BOOL; (* The connection is up *)
    RECEIVED : STRING; (* The last line that came, without CR and LF *)
    NEW : BOOL; (* RECEIVED has come in this scan *)
    MORE : BOOL; (* Further bytes are waiting: it takes one line a scan, so RECEIVED may be behind *)
    UNSENT : UDINT; (* Lines that could not be sent *)
END_VAR
VAR
    connection : TCP_CONNECT;
    sender : TCP_SEND;
    receiver : TCP_RECEIVE;
    pause : TON;
    asked : R_TRIG;
    target, wanted : STRING;
    message : STRING[252];
END_VAR
wanted := CONCAT(HOST, ':', DINT_TO_STRING(PORT));
pause(IN := connection.SOCKET_ID < 0 AND NOT connection.BUSY, PT := RETRY);
connection(CONNECT := FALSE);
IF pause.Q OR wanted <> target THEN
    connection(CONNECT := TRUE, IP_ADDRESS := HOST, PORT := PORT);
    pause(IN := FALSE);
    target := wanted;
END_IF;
CONNECTED := connection.CONNECTED;

asked(CLK := SEND);
sender(SEND := FALSE);
IF asked.Q AND NOT (IS_GOOD(LINE) AND IS_GOOD(ENDING) AND IS_GOOD(CONNECTED)) THEN
    UNSENT := UNSENT + 1;
ELSIF asked.Q THEN
    message := CONCAT(LINE, ENDING);
    sender(SEND := TRUE, SOCKET_ID := connection.SOCKET_ID, MSG := message);
    UNSENT := UNSENT + BOOL_TO_UDINT(sender.ERROR);
END_IF;

receiver(RECEIVE := TRUE, SOCKET_ID := connection.SOCKET_ID, EOTCHR := 10);
NEW := receiver.DONE;
MORE := receiver.MORE;
IF NEW THEN
    RECEIVED := SEL(RIGHT(receiver.MSG, 1) = '$R', receiver.MSG, LEFT(receiver.MSG, LEN(receiver.MSG) - 1));
END_IF;
IF NOT receiver.BUSY THEN
    receiver(RECEIVE := FALSE);
END_IF;
END_FUNCTION_BLOCK
