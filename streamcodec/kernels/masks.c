/* The `masks` codec (spec/masks.md): a quick model for the answers of labels_walk.h.
 *
 * Each of an answer's contexts has a score, and their sum is the logarithm of its odds. After the answer every
 * score moves towards it, by a rate that falls as the context meets with surprises.
 */
#include "labels_contexts.h"

enum {
    TABLE_BITS = 13,
    RATE_BITS = 12, FIRST_RATE = 3000, LEAST_RATE = 100, /* in 2048ths */
    SETTLING = 18,                                       /* a rate falls by a quarter of the error at most */
    MOST_SCORE = (1 << 18) - 1,                          /* in 65536ths of a bit; any sum then has a grade */
    GRADES = 1024, GRADE_BITS = 11,                      /* sums that share a chance differ in so many bits */
};

enum { REACH = 1 };
static const uint64_t QUIET = 0x00001C081C001C04;
/* The part of the window that each context has. */
static const uint64_t VIEWS[INPUTS] = {0x260034222E141200, 0x18180C0808000C00, 0x10102A2C02, 0x0408001800};

typedef struct {
    uint16_t chances[GRADES];
    int32_t tables[INPUTS][1 << TABLE_BITS]; /* a slot has its rate in the low bits, and its score above */
} Model;

INLINE void start_model(Model *model) {
    for (int grade = 0; grade < GRADES; grade++) model->chances[grade] = chance_of(8 * (grade - GRADES / 2) + 4);
    for (int i = 0; i < INPUTS; i++)
        for (int slot = 0; slot < 1 << TABLE_BITS; slot++) model->tables[i][slot] = FIRST_RATE;
}

INLINE Lanes learnt(Lanes slots, int32_t error) {
    Lanes rates = slots & ((1 << RATE_BITS) - 1);
    Lanes scores = (slots >> RATE_BITS) + (((rates + LEAST_RATE) * error + (1 << 10)) >> 11);
    for (int i = 0; i < INPUTS; i++) scores[i] = MAX(MIN(scores[i], MOST_SCORE), -MOST_SCORE);
    return scores * (1 << RATE_BITS) + rates - (rates * __builtin_abs(error) >> SETTLING);
}

/* This model has no use for the turn and the window beyond what the contexts hold. */
INLINE int code_in_contexts(Coder *coder, Model *model, const Context *contexts, int turn, uint64_t window, int bit) {
    (void)turn, (void)window;
    int32_t *slots[INPUTS], total = 0;
    for (int i = 0; i < INPUTS; i++) {
        slots[i] = &model->tables[i][scattered(contexts[i]) >> (64 - TABLE_BITS)];
        total += *slots[i] >> RATE_BITS;
    }
    int32_t chance = model->chances[(total >> GRADE_BITS) + GRADES / 2];
    bit = code_bit(coder, chance, bit);
    Lanes moved = learnt((Lanes){*slots[0], *slots[1], *slots[2], *slots[3]}, (bit << 16) - chance);
    for (int i = 0; i < INPUTS; i++) *slots[i] = moved[i];
    return bit;
}

/* Is the sample `label`, which the window holds at `same`? Lines and backgrounds are mostly 0. */
INLINE int code_guess(Coder *coder, Model *model, uint64_t same, uint32_t label, uint32_t first, int turn, int truth) {
    uint64_t salt = turn + TURNS * ((label == 0) + 2 * (first == 0));
    Context contexts[INPUTS];
    for (int i = 0; i < INPUTS; i++) contexts[i] = (Context){same & VIEWS[i], salt};
    return code_in_contexts(coder, model, contexts, turn, same, truth);
}

#include "labels_walk.h"

EXPORT sbc_masks_scratch(void) { return SCRATCH; }

EXPORT sbc_masks_encode(uint8_t *samples, const int64_t *shape, int64_t top, uint8_t *stream, int64_t capacity,
                        uint8_t *scratch) {
    return encode_block(samples, shape, top, stream, capacity, scratch);
}

EXPORT sbc_masks_decode(uint8_t *samples, const int64_t *shape, int64_t top, uint8_t *stream, int64_t length,
                        uint8_t *scratch) {
    return decode_block(samples, shape, top, stream, length, scratch);
}
