// opcua_peer serve PORT COUNT: an open62541 server whose variables v0, v1… rise by one every 100 ms.
// opcua_peer watch PORT COUNT SECONDS: subscribes to them, prints "ready", then the notifications and the missed values.

#include <open62541/client.h>
#include <open62541/client_config_default.h>
#include <open62541/client_subscriptions.h>
#include <open62541/plugin/log_stdout.h>
#include <open62541/server.h>
#include <open62541/server_config_default.h>
#include <stdio.h>
#include <stdlib.h>

enum { BATCH = 1000 };
static int count;
static long notifications, missed;

static UA_NodeId node(int index) {
    char name[16];
    snprintf(name, sizeof name, "v%d", index);
    return UA_NODEID_STRING_ALLOC(2, name);
}

static void step(UA_Server *server, void *nodes) {
    static UA_Int32 value;
    UA_Variant variant;
    value++;
    UA_Variant_setScalar(&variant, &value, &UA_TYPES[UA_TYPES_INT32]);
    for (int index = 0; index < count; index++) UA_Server_writeValue(server, ((UA_NodeId *)nodes)[index], variant);
}

static int serve(int port, UA_Logger *logger) {
    UA_ServerConfig config = {.logging = logger};
    char url[40];
    snprintf(url, sizeof url, "opc.tcp://127.0.0.1:%d", port);
    UA_ServerConfig_setMinimal(&config, port, NULL);
    config.serverUrls[0] = UA_STRING_ALLOC(url);
    config.samplingIntervalLimits.min = 0;
    config.maxNotificationsPerPublish = count;
    UA_Server *server = UA_Server_newWithConfig(&config);
    UA_Server_addNamespace(server, "urn:bench");
    UA_NodeId *nodes = calloc(count, sizeof *nodes);
    for (int index = 0; index < count; index++) {
        UA_VariableAttributes attributes = UA_VariableAttributes_default;
        UA_Variant_setScalarCopy(&attributes.value, &(UA_Int32){0}, &UA_TYPES[UA_TYPES_INT32]);
        nodes[index] = node(index);
        UA_Server_addVariableNode(server, nodes[index], UA_NS0ID(OBJECTSFOLDER), UA_NS0ID(ORGANIZES),
            (UA_QualifiedName){2, nodes[index].identifier.string}, UA_NS0ID(BASEDATAVARIABLETYPE), attributes, NULL, NULL);
    }
    UA_Server_addRepeatedCallback(server, step, nodes, 100, NULL);
    return UA_Server_runUntilInterrupt(server) != UA_STATUSCODE_GOOD;
}

static void changed(UA_Client *client, UA_UInt32 subscription, void *unused, UA_UInt32 item, void *last, UA_DataValue *value) {
    UA_Int32 now = value->hasValue ? *(UA_Int32 *)value->value.data : -1;
    missed += now != *(UA_Int32 *)last + 1;
    *(UA_Int32 *)last = now;
    notifications++;
}

static void run_for(UA_Client *client, double seconds) {
    for (UA_DateTime end = UA_DateTime_nowMonotonic() + seconds * UA_DATETIME_SEC; UA_DateTime_nowMonotonic() < end;)
        UA_Client_run_iterate(client, 10);
}

static int watch(int port, double seconds, UA_Logger *logger) {
    UA_ClientConfig config = {.logging = logger};
    char url[40];
    snprintf(url, sizeof url, "opc.tcp://127.0.0.1:%d", port);
    UA_ClientConfig_setDefault(&config);
    UA_Client *client = UA_Client_newWithConfig(&config);
    if (UA_Client_connect(client, url) != UA_STATUSCODE_GOOD) return 1;
    UA_CreateSubscriptionRequest wanted = UA_CreateSubscriptionRequest_default();
    wanted.requestedPublishingInterval = 100;
    UA_UInt32 subscription = UA_Client_Subscriptions_create(client, wanted, NULL, NULL, NULL).subscriptionId;
    UA_Int32 *last = calloc(count, sizeof *last);
    for (int first = 0; first < count; first += BATCH) {
        static UA_MonitoredItemCreateRequest items[BATCH];
        static UA_Client_DataChangeNotificationCallback callbacks[BATCH];
        static UA_Client_DeleteMonitoredItemCallback deletions[BATCH];
        static void *contexts[BATCH];
        for (int index = 0; index < BATCH; index++) {
            items[index] = UA_MonitoredItemCreateRequest_default(node(first + index));
            items[index].requestedParameters.samplingInterval = 0;
            items[index].requestedParameters.queueSize = 3;
            callbacks[index] = changed;
            contexts[index] = &last[first + index];
        }
        UA_CreateMonitoredItemsRequest request = {.subscriptionId = subscription, .itemsToCreate = items, .itemsToCreateSize = BATCH};
        UA_CreateMonitoredItemsResponse response = UA_Client_MonitoredItems_createDataChanges(client, request, contexts, callbacks, deletions);
        if (response.resultsSize != BATCH || response.results[BATCH - 1].statusCode != UA_STATUSCODE_GOOD) return 1;
    }
    run_for(client, 2);
    notifications = missed = 0;
    puts("ready");
    fflush(stdout);
    run_for(client, seconds);
    printf("%ld %ld\n", notifications, missed);
    return 0;
}

int main(int length, char **arguments) {
    UA_Logger *logger = UA_Log_Stdout_new(UA_LOGLEVEL_FATAL);
    count = length > 3 ? atoi(arguments[3]) : 0;
    return length == 4 ? serve(atoi(arguments[2]), logger) : length == 5 ? watch(atoi(arguments[2]), atof(arguments[4]), logger) : 2;
}
