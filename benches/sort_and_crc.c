// The "sort and CRC" workload by hand. Prints the CRC and a[32] after 1,000 scans, then the nanoseconds a scan.

#include <stdint.h>
#include <stdio.h>
#include <time.h>

static int32_t seed = 1, a[64];
static uint16_t crc;

__attribute__((noinline)) static void scan(void) {
    for (int i = 0; i < 64; i++) a[i] = seed = (seed * 75 + 74) % 65537;
    for (int i = 1; i < 64; i++) {
        int32_t key = a[i], j = i - 1;
        for (; j >= 0 && a[j] > key; j--) a[j + 1] = a[j];
        a[j + 1] = key;
    }
    crc = 0xFFFF;
    for (int i = 0; i < 64; i++) {
        crc ^= a[i] % 256;
        for (int bit = 0; bit < 8; bit++) crc = crc & 1 ? crc >> 1 ^ 0xA001 : crc >> 1;
    }
}

int main(void) {
    const int scans = 200000;
    for (int k = 0; k < 1000; k++) scan();
    printf("%d %d ", crc, a[32]);
    clock_t start = clock();
    for (int k = 0; k < scans; k++) scan();
    printf("%.0f\n", 1e9 * (clock() - start) / CLOCKS_PER_SEC / scans);
    return crc == 0 && a[0] < 0;
}
