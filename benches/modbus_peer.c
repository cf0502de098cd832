// modbus_peer serve PORT COUNT: libmodbus servers on COUNT ports, a thread a connection. Register n holds n.
// modbus_peer load PORT CONNECTIONS SECONDS: reads 125 registers over and over, and prints the requests a second.

#include <arpa/inet.h>
#include <modbus/modbus.h>
#include <netinet/tcp.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>

enum { REGISTERS = 125, REPLY = 9 + 2 * REGISTERS };

static void require(int condition, const char *what) {
    if (!condition) {
        fprintf(stderr, "modbus_peer: %s\n", what);
        exit(1);
    }
}

static void *converse(void *socket) {
    modbus_t *context = modbus_new_tcp("127.0.0.1", 0);
    modbus_mapping_t *map = modbus_mapping_new(0, 0, REGISTERS, 0);
    uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
    for (int n = 0; n < REGISTERS; n++) map->tab_registers[n] = n;
    modbus_set_socket(context, (long)socket);
    for (int length; (length = modbus_receive(context, request)) >= 0;) modbus_reply(context, request, length, map);
    modbus_close(context);
    modbus_free(context);
    modbus_mapping_free(map);
    return NULL;
}

static void *listen_on(void *port) {
    int listener = modbus_tcp_listen(modbus_new_tcp("127.0.0.1", (long)port), 64);
    require(listener >= 0, "cannot listen");
    for (pthread_t thread;;) {
        pthread_create(&thread, NULL, converse, (void *)(long)accept(listener, NULL, NULL));
        pthread_detach(thread);
    }
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

static void load(int port, int connections, double seconds) {
    static const uint8_t request[] = {0, 1, 0, 0, 0, 6, 1, 3, 0, 0, 0, REGISTERS};
    uint8_t expected[REPLY] = {0, 1, 0, 0, 0, REPLY - 6, 1, 3, 2 * REGISTERS}, reply[REPLY];
    for (int n = 0; n < REGISTERS; n++) expected[10 + 2 * n] = n;
    struct sockaddr_in server = {.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
    int poll = epoll_create1(0), on = 1;
    while (connections--) {
        int client = socket(AF_INET, SOCK_STREAM, 0);
        setsockopt(client, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        require(connect(client, (struct sockaddr *)&server, sizeof server) == 0, "cannot connect");
        epoll_ctl(poll, EPOLL_CTL_ADD, client, &(struct epoll_event){.events = EPOLLIN, .data.fd = client});
        send(client, request, sizeof request, 0);
    }
    long answered = 0;
    struct epoll_event ready[64];
    for (double end = now() + seconds; now() < end;) {
        for (int count = epoll_wait(poll, ready, 64, 1000); count-- > 0; answered++) {
            require(recv(ready[count].data.fd, reply, REPLY, 0) == REPLY && !memcmp(reply, expected, REPLY), "a wrong reply");
            send(ready[count].data.fd, request, sizeof request, 0);
        }
    }
    printf("%.0f\n", answered / seconds);
}

int main(int count, char **arguments) {
    require(count >= 4, "see the top of modbus_peer.c");
    long port = atol(arguments[2]), many = atol(arguments[3]);
    if (count == 5) {
        load(port, many, atof(arguments[4]));
        return 0;
    }
    for (pthread_t thread; many--;) pthread_create(&thread, NULL, listen_on, (void *)(port + many));
    pause();
}
