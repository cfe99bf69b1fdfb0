/* Counts the distinct values among scattered integers of up to 16 bits. */
#include "kernel.h"

/* `offsets` are in bytes from `address`. `tally` has a counter for each bit pattern. Puts the values in order in
 * `found`, and how often each was seen `count` places later. Returns their number. */
EXPORT sbc_probe(int64_t address, int64_t size, int64_t is_signed, const int64_t *offsets, int64_t count,
                 uint16_t *tally, int32_t *found) {
    REQUIRE((size == 1 || size == 2) && count <= UINT16_MAX);
    const uint8_t *samples = (const uint8_t *)(intptr_t)address;
    int32_t sign = is_signed ? 1 << (8 * size - 1) : 0, low = UINT16_MAX, high = 0, distinct = 0;
    /* The loads come first, by themselves, so that they wait for memory together. */
    for (int64_t i = 0; i < count; i++) {
        uint16_t pattern = samples[offsets[i]];
        if (size == 2) memcpy(&pattern, samples + offsets[i], 2);
        found[i] = pattern ^ sign;
    }
    for (int64_t i = 0; i < count; i++) low = MIN(low, found[i]), high = MAX(high, found[i]);
    for (int32_t key = low; key <= high; key++) tally[key] = 0;
    for (int64_t i = 0; i < count; i++) tally[found[i]]++;
    for (int32_t key = low; key <= high; key++) {
        found[distinct] = key - sign, found[count + distinct] = tally[key];
        distinct += tally[key] > 0;
    }
    return distinct;
}
