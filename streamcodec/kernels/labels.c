/* The `labels` codec (spec/labels.md): the model that gives the answers of labels_walk.h their chances.
 *
 * A tally counts the answers given in one context, and is found by hashing it. A range coder codes an answer
 * with the chance from one tally, or from a mixer that weighs four tallies and learns from each answer.
 */
#include "labels_contexts.h"

enum {
    TABLE_BITS = 14,
    SURE = 48,            /* the odds from which one tally is trusted without mixing */
    FIRST_WEIGHT = 18000, /* in 65536ths: a little over the inputs' mean */
};

enum { REACH = 2 };
static const uint64_t QUIET = 0x00003E083E003E06;
/* The part of the window that each of the mixer's inputs has for its context. */
static const uint64_t VIEWS[INPUTS] = {0x08001C1C1C083E06, 0x081C1C0818001C04, 0x3E7F07, 0x0000080008001804};

typedef float Reals __attribute__((vector_size(4 * INPUTS)));

/* The votes for as many of the window's 64 bits as one of the processor's vectors holds. */
#ifdef __AVX2__
#define EACH_BIT {1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096, 8192, 16384, INT16_MIN}
enum { VOTERS = 16 };
#else
#define EACH_BIT {1, 2, 4, 8, 16, 32, 64, 128}
enum { VOTERS = 8 };
#endif
enum { GROUPS = 64 / VOTERS };
typedef int16_t Votes __attribute__((vector_size(2 * VOTERS)));

typedef struct {
    Lanes mixed, young, firm; /* the weight of each input, by the state of its tally */
    Votes votes[GROUPS];      /* one for each bit of the window */
} Mixer;

typedef struct {
    Mixer mixers[TURNS];
    Tally tables[INPUTS][1 << TABLE_BITS];
} Model;

INLINE void start_model(Model *model) {
    memset(model, 0, sizeof *model);
    for (Mixer *mixer = model->mixers; mixer < model->mixers + TURNS; mixer++)
        mixer->mixed = mixer->young = mixer->firm = (Lanes){0} + FIRST_WEIGHT;
}

/* The upper half of a context's hash: its slot, and below that the check. */
INLINE uint32_t hash_of(Context context) {
    context.pattern ^= context.pattern >> 29;
    return scattered(context) >> 32;
}

INLINE Tally *slot_of(Model *model, int table, uint32_t hash) {
    return &model->tables[table][hash >> (32 - TABLE_BITS)];
}

/* A context's tally, given what its slot holds. If that is another context's, the counts start again from 0. */
INLINE Tally claim(Tally held, uint32_t hash) {
    Tally check = hash << TABLE_BITS & CHECK;
    return (held & -(((held ^ check) & CHECK) == 0)) | check;
}

/* `claim` and `count` for all inputs at once. */
INLINE Words claim_each(Words held, Words hashes) {
    Words checks = hashes << TABLE_BITS & CHECK;
    return (held & (Words)((held & CHECK) == checks)) | checks;
}

INLINE Words count_each(Words tallies, int bit) {
    tallies += bit ? 1 << 12 : 1;
    uint32_t field = bit ? MAX_COUNT << 12 : MAX_COUNT;
    Words full = (Words)((tallies & field) == field);
    if (__builtin_expect(bits_of((Bytes)full), 0))
        return (tallies & ~full) | (((tallies & CHECK) | (tallies >> 1 & 0x7FF7FF)) & full);
    return tallies;
}

INLINE int is_sure(Tally tally) {
    uint32_t no = tally & MAX_COUNT, yes = tally >> 12 & MAX_COUNT;
    return (MIN(no, yes) + 1) * SURE <= MAX(no, yes);
}

/* 256 log2(n) plus a constant, linear between powers of two: the top of a float's bits. */
INLINE Lanes logarithm(Lanes n) { return (Lanes) __builtin_convertvector(n, Reals) >> 15; }

/* Four numbers with the same sum as the votes. */
INLINE Lanes four_sums(Votes votes) {
    Shorts halves[VOTERS / 8], sums = {0};
    memcpy(halves, &votes, sizeof votes);
    for (int i = 0; i < VOTERS / 8; i++) sums += halves[i];
    return ((Lanes)sums << 16 >> 16) + ((Lanes)sums >> 16);
}

/* Logistic regression on the tallies' odds and on the window's own bits, learnt as it goes. */
INLINE int code_in_contexts(Coder *coder, Model *model, const Context *contexts, int turn, uint64_t window, int bit) {
    Mixer *mixer = &model->mixers[turn];
    uint32_t hashes[INPUTS];
    Tally *slots[INPUTS];
    for (int i = 0; i < INPUTS; i++) slots[i] = slot_of(model, i, hashes[i] = hash_of(contexts[i]));
    Words tallies = claim_each((Words){*slots[0], *slots[1], *slots[2], *slots[3]},
                               (Words){hashes[0], hashes[1], hashes[2], hashes[3]});

    /* Each input is a tally's log odds. Its weight depends on whether it has seen both answers, or few. */
    Lanes no = (Lanes)tallies & MAX_COUNT, yes = (Lanes)tallies >> 12 & MAX_COUNT;
    Lanes inputs = logarithm(4 * yes + 1) - logarithm(4 * no + 1);
    Lanes mixed = (no > 0) & (yes > 0), young = ~mixed & (no + yes < 3), firm = ~mixed & ~young;
    Lanes weights = (mixer->mixed & mixed) | (mixer->young & young) | (mixer->firm & firm);
    /* Each bit of the window casts its vote for or against. */
    Votes cast[GROUPS], votes = {0};
    for (int g = 0; g < GROUPS; g++) {
        cast[g] = (((Votes)EACH_BIT & (int16_t)(window >> VOTERS * g)) == 0) | 1;
        votes += mixer->votes[g] * cast[g];
    }
    Lanes terms = (inputs * (weights >> 4) >> 8) + four_sums(votes);
    uint32_t chance = chance_of((terms[0] + terms[1] + terms[2] + terms[3]) >> 4);
    bit = code_bit(coder, chance, bit);

    /* Learn: move each weight and vote along the gradient, unless that takes it out of its range. */
    int32_t error = (bit << 16) - (int32_t)chance;
    Lanes change = (inputs * error + (1 << 14)) >> 15;
    change &= (weights + change + (1 << 20)) >> 21 == 0;
    mixer->mixed += change & mixed, mixer->young += change & young, mixer->firm += change & firm;
    int16_t step = (error + (1 << 11)) >> 12;
    for (int g = 0; g < GROUPS; g++) {
        Votes move = step * cast[g];
        mixer->votes[g] += move & ((mixer->votes[g] + move + 2048) >> 12 == 0);
    }
    tallies = count_each(tallies, bit);
    for (int i = 0; i < INPUTS; i++) *slots[i] = tallies[i];
    return bit;
}

/* Is the sample `label`, which the window holds at `same`? If the first view's tally is sure, none is mixed. */
INLINE int code_guess(Coder *coder, Model *model, uint64_t same, uint32_t label, uint32_t first, int turn, int truth) {
    uint64_t pair = label + 4099 * (uint64_t)first;
    Context contexts[] = {{same & VIEWS[0], turn}, {same & VIEWS[1], turn}, {same & VIEWS[2], turn},
                          {same & VIEWS[3], turn + TURNS * pair}};
    uint32_t hash = hash_of(contexts[0]);
    Tally *gate = slot_of(model, 0, hash);
    if (is_sure(claim(*gate, hash))) return code_plain(coder, gate, truth);
    return code_in_contexts(coder, model, contexts, turn, same, truth);
}

#include "labels_walk.h"

EXPORT sbc_labels_scratch(void) { return SCRATCH; }

EXPORT sbc_labels_encode(uint8_t *samples, const int64_t *shape, int64_t top, uint8_t *stream, int64_t capacity,
                         uint8_t *scratch) {
    return encode_block(samples, shape, top, stream, capacity, scratch);
}

EXPORT sbc_labels_decode(uint8_t *samples, const int64_t *shape, int64_t top, uint8_t *stream, int64_t length,
                         uint8_t *scratch) {
    return decode_block(samples, shape, top, stream, length, scratch);
}
