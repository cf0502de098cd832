(* Answers GET and SET <number> on a UDP port. *)
PROGRAM COMMAND_SERVER
VAR_INPUT port : UINT; END_VAR
VAR_EXTERNAL speed : INT; END_VAR
VAR
    listener : LAN_UDP_CREATE_SOCKET;
    receiver : LAN_UDP_RECVFROM_STR;
    sender : LAN_UDP_SENDTO_STR;
    command, answer : STRING[32];
    wanted : INT;
END_VAR
listener(ENABLE := TRUE, PORT := port);
receiver(ENABLE := listener.CONFIRM, SOCKET_ID := listener.SOCKET_ID, RXDATA := command);
IF NOT receiver.CONFIRM THEN
    RETURN;
END_IF;

answer := 'ERROR';
IF LEFT(command, 3) = 'GET' THEN
    answer := INT_TO_STRING(speed);
ELSIF LEFT(command, 4) = 'SET ' THEN
    IF STR_TO_BIN(RIGHT(command, LEN(command) - 4), &wanted, 'd') = 0 AND wanted >= 0 AND wanted <= 1500 THEN
        speed := wanted;
        answer := 'OK';
    END_IF;
END_IF;
sender(ENABLE := TRUE, SOCKET_ID := listener.SOCKET_ID, PEER_ADDR := receiver.PEER_ADDR,
       PEER_PORT := receiver.PEER_PORT, TXDATA := CONCAT(answer, '$L'));
END_PROGRAM
