/* Samples to codes and back, for each mapping and type. The loops are plain, and compilers vectorize them. */
#include "fast_samples.h"

#include "vector.h"

/* Samples are converted so many at a time where they need a buffer. */
enum { PIECE = 256 };

#define JOIN_(name, bits) name##bits
#define JOIN(name, bits) JOIN_(name, bits)
#define TYPED(name) JOIN(name, BITS)

#define BITS 8
#include "fast_typed.h"
#define BITS 16
#include "fast_typed.h"
#define BITS 32
#define FLOAT float
#define MANTISSA 23
#include "fast_typed.h"
#define BITS 64
#define FLOAT double
#define MANTISSA 52
#include "fast_typed.h"

#define BY_ITEMSIZE(itemsize, name, ...) \
    ((itemsize) == 2   ? name##16(__VA_ARGS__) \
     : (itemsize) == 1 ? name##8(__VA_ARGS__) \
     : (itemsize) == 4 ? name##32(__VA_ARGS__) \
                       : name##64(__VA_ARGS__))

void fast_load_codes(Converter *c, const char *from, int64_t count, const uint8_t *present, uint16_t *codes) {
    BY_ITEMSIZE(c->geometry->itemsize, load, c, from, count, present, codes);
}

void fast_store_codes(Converter *c, char *to, int64_t count, const uint8_t *present, const uint16_t *codes) {
    BY_ITEMSIZE(c->geometry->itemsize, store, c, to, count, present, codes);
}

/* Finds the range of the samples, and which are missing: see `Survey` in fast.py. `present` may be NULL for
 * integers, and then none is. */
EXPORT sbc_fast_survey(const Geometry *g, int64_t address, uint64_t *survey, uint8_t *present) {
    BY_ITEMSIZE(g->itemsize, survey, g, (char *)(intptr_t)address, survey, present);
    return 0;
}

/* Sets `seen[code]` for each code that occurs. */
EXPORT sbc_fast_mark_codes(const Geometry *g, int64_t address, const Mapping *mapping, uint8_t *seen) {
    Converter c = {.geometry = g, .mapping = *mapping};
    Walk walk = start_walk((char *)(intptr_t)address, g);
    uint16_t codes[PIECE];
    for (int64_t row = 0; row < g->depth * g->height; row++) {
        const char *from = take_row(&walk, g);
        for (int64_t x = 0; x < g->width; x += PIECE) {
            int64_t count = MIN(g->width - x, PIECE);
            fast_load_codes(&c, from + x * g->step, count, NULL, codes);
            for (int64_t i = 0; i < count; i++) seen[codes[i]] = 1;
        }
    }
    return 0;
}

/* Copies `runs` runs of `length` samples from all over the tile, and for each the run in the row before. */
EXPORT sbc_fast_pick_runs(const Geometry *g, int64_t address, int64_t runs, int64_t length, uint8_t *to) {
    for (int64_t run = 0; run < 2 * runs; run++) {
        int64_t row = scattered(run / 2, g->depth * g->height, 0);
        if (run % 2 && g->height > 1) row += row % g->height ? -1 : 1;
        const char *from = row_at((char *)(intptr_t)address, g, row);
        from += scattered(run / 2, g->width - length + 1, 1) * g->step;
        for (int64_t i = 0; i < length; i++, to += g->itemsize) memcpy(to, from + i * g->step, g->itemsize);
    }
    return 0;
}
