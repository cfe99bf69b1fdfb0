/* Codes or decodes a run of tiles of the `fast` codec in one call, which gives the GIL up only once for them all. */
#include "fast.h"

/* The arguments for a tile with no missing samples, as `Rows` in fast.py packs them. */
typedef struct {
    Geometry geometry;
    Mapping mapping;
    int64_t data, size, address, extra, extra_size;
} Order;

int64_t sbc_fast_decode(const uint8_t *data, int64_t size, const Geometry *g, int64_t address, const Mapping *mapping,
                        const uint8_t *present, const uint8_t *extra, int64_t extra_size, uint8_t *scratch);

int64_t sbc_fast_encode(const Geometry *g, int64_t address, const Mapping *mapping, const uint8_t *present,
                        uint8_t *extra, int64_t wants_table, uint8_t *scratch);

/* Puts each block at its `data`. `results` gets its size, or a negative number if it was refused or would not fit. */
EXPORT sbc_fast_encode_run(const Order *orders, int64_t count, int64_t *results, uint8_t *scratch) {
    for (int64_t i = 0; i < count; i++) {
        const Order *o = orders + i;
        int64_t size = sbc_fast_encode(&o->geometry, o->address, &o->mapping, NULL, NULL, 1, scratch);
        results[i] = size <= o->size ? size : -1;
        if (results[i] > 0) memcpy((uint8_t *)(uintptr_t)o->data, scratch + sizeof(uint64_t), size);
    }
    return 0;
}

/* `results` gets what sbc_fast_decode returns for each. `scratch` must suit the largest. */
EXPORT sbc_fast_decode_run(const Order *orders, int64_t count, int64_t *results, uint8_t *scratch) {
    for (int64_t i = 0; i < count; i++) {
        const Order *o = orders + i;
        results[i] = sbc_fast_decode((const uint8_t *)(uintptr_t)o->data, o->size, &o->geometry, o->address,
                                     &o->mapping, NULL, (const uint8_t *)(uintptr_t)o->extra, o->extra_size, scratch);
    }
    return 0;
}
