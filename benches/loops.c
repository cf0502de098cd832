// loops COUNT SCANS: the "loops" workload by hand. Prints the sums after 1,000 scans, then the nanoseconds a loop.

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

typedef struct {
    float sp, pv, xout, integral, last_error;
    bool run, low, timing, was_done;
    int64_t since;
    int16_t count;
} Loop;

__attribute__((noinline)) static void scan(Loop *loops, int count, int64_t now) {
    for (Loop *loop = loops; loop < loops + count; loop++) {
        float scaled = loop->pv * 0.1f + 5.0f, limited = scaled < 0 ? 0 : scaled > 100 ? 100 : scaled;
        if (loop->run) {
            float error = loop->sp - limited;
            loop->integral += error * 0.01f;
            loop->xout = 2.0f * (error + loop->integral / 10.0f + 0.5f * (error - loop->last_error) / 0.01f);
            loop->last_error = error;
        }
        loop->low = loop->sp < limited - 1 || (loop->low && !(loop->sp > limited + 1));
        bool both = loop->low && loop->run;
        if (both && !loop->timing) loop->since = now;
        loop->timing = both;
        bool done = both && now - loop->since >= 50;
        loop->count += done && !loop->was_done && loop->count < INT16_MAX;
        loop->was_done = done;
        loop->pv += loop->low ? -3.0f : 3.0f;
    }
}

int main(int length, char **arguments) {
    if (length != 3) return 2;
    int count = atoi(arguments[1]), scans = atoi(arguments[2]), counted = 0;
    Loop *loops = calloc(count, sizeof *loops);
    for (int i = 0; i < count; i++) loops[i] = (Loop){.sp = 50, .pv = i % 100, .run = true};
    for (int k = 0; k < 1000; k++) scan(loops, count, 10L * k);
    double total = 0;
    for (int i = 0; i < 100; i++) total += loops[i].pv, counted += loops[i].count;
    clock_t start = clock();
    for (int k = 1000; k < 1000 + scans; k++) scan(loops, count, 10L * k);
    printf("%.0f %d %.2f\n", total, counted, 1e9 * (clock() - start) / CLOCKS_PER_SEC / scans / count);
}
