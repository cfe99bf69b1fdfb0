/* Picks a few of a tile's samples, by their places or by their values. */
#include "kernel.h"

/* Counts the values of integers of up to 16 bits, which lie `offsets` bytes from `address`. `tally` has a counter for
 * each bit pattern. Puts the values in order in `found`, and how often each was seen `count` places later. Returns
 * their number. */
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

#define PICK(type) \
    for (int64_t i = 0; i < count; i++) { \
        type pattern = ((const type *)patterns)[i]; \
        if (__builtin_expect((type)(pattern * (type)factor) >= (type)least, 0) && !(skipped && skipped[i])) \
            ((type *)picked)[found++] = pattern; \
    }

/* Copies the bit patterns, of 4 or 8 bytes, whose product with `factor` is at least `least` in their own width, and
 * that are not skipped. Returns their number. */
EXPORT sbc_pick_by_hash(const void *patterns, int64_t size, int64_t count, const uint8_t *skipped, int64_t factor,
                        int64_t least, void *picked) {
    int64_t found = 0;
    if (size == 4) PICK(uint32_t)
    if (size == 8) PICK(uint64_t)
    return found;
}
