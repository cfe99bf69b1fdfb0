/* What the models of the `labels` and `masks` codecs share: an answer has four contexts, found by hashing. */
#include "decisions.h"

enum { INPUTS = 4, TURNS = 8 }; /* an answer's contexts; the kinds of question */

typedef int32_t Lanes __attribute__((vector_size(4 * INPUTS)));

typedef struct {
    uint64_t pattern, salt;
} Context;

/* A hash, of which the upper bits are good. */
INLINE uint64_t scattered(Context context) {
    return context.pattern * 0x9E3779B97F4A7C15u + context.salt * 0xD1B54A32D192ED03u;
}

/* The chance of a yes, given the logarithm of its odds in 256ths of a bit. */
INLINE uint32_t chance_of(int32_t odds) {
    uint32_t size = MIN(odds < 0 ? -odds : odds, 4095);
    uint32_t rarer = (1u << 24) / (256 + ((256 + size % 256) << size / 256));
    return odds < 0 ? rarer : 65536 - rarer;
}
