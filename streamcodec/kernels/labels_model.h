/* The adaptive binary coder of the `labels` codec (spec/labels.md).
 *
 * A tally counts the answers given in one context, and is found by hashing it. A range coder codes an answer
 * with the chance from one tally, or from a mixer that weighs four tallies and learns from each answer.
 */
#include "decisions.h"

enum {
    INPUTS = 4,           /* tallies that a mixer weighs */
    TURNS = 8,            /* kinds of question, each with its own mixer */
    TABLE_BITS = 14,
    SURE = 48,            /* the odds from which one tally is trusted without mixing */
    FIRST_WEIGHT = 18000, /* in 65536ths: a little over the inputs' mean */
};

typedef int32_t Lanes __attribute__((vector_size(4 * INPUTS), aligned(4)));
typedef float Reals __attribute__((vector_size(4 * INPUTS)));
typedef int16_t Votes __attribute__((vector_size(16), aligned(4)));

typedef struct {
    Lanes mixed, young, firm; /* the weight of each input, by the state of its tally */
    Votes votes[8];           /* one for each bit of the window */
} Mixer;

typedef struct {
    Mixer mixers[TURNS];
    Tally repeat[4], whole[32][16], half[32][4], fresh;
    Tally tables[INPUTS][1 << TABLE_BITS];
} Model;

INLINE void start_model(Model *model) {
    memset(model, 0, sizeof *model);
    for (Mixer *mixer = model->mixers; mixer < model->mixers + TURNS; mixer++)
        mixer->mixed = mixer->young = mixer->firm = (Lanes){0} + FIRST_WEIGHT;
}

/* A context's tally. If another context holds its slot, the counts start again from 0. */
INLINE Tally *find(Model *model, int table, uint64_t pattern, uint64_t salt) {
    uint64_t hash = (pattern ^ pattern >> 29) * 0x9E3779B97F4A7C15u + salt * 0xD1B54A32D192ED03u;
    Tally *tally = &model->tables[table][hash >> (64 - TABLE_BITS)];
    Tally check = hash >> (32 - TABLE_BITS) & 0xFF000000;
    *tally = (*tally & -((*tally ^ check) >> 24 == 0)) | check;
    return tally;
}

INLINE int is_sure(Tally tally) {
    uint32_t no = tally & MAX_COUNT, yes = tally >> 12 & MAX_COUNT;
    return (MIN(no, yes) + 1) * SURE <= MAX(no, yes);
}

/* 256 log2(n) plus a constant, linear between powers of two: the top of a float's bits. */
INLINE Lanes logarithm(Lanes n) { return (Lanes) __builtin_convertvector(n, Reals) >> 15; }

/* The inverse: the chance of a yes whose odds have this logarithm. */
INLINE uint32_t chance_of(int32_t odds) {
    uint32_t size = MIN(odds < 0 ? -odds : odds, 4095);
    uint32_t rarer = (1u << 24) / (256 + ((256 + size % 256) << size / 256));
    return odds < 0 ? rarer : 65536 - rarer;
}

/* Logistic regression on the tallies' odds and on the window's own bits, learnt as it goes. */
INLINE int code_mixed(Coder *coder, Mixer *mixer, Tally *const *tallies, uint64_t window, int bit) {
    /* Each input is a tally's log odds. Its weight depends on whether it has seen both answers, or few. */
    Lanes packed = {*tallies[0], *tallies[1], *tallies[2], *tallies[3]};
    Lanes no = packed & MAX_COUNT, yes = packed >> 12 & MAX_COUNT;
    Lanes inputs = logarithm(4 * yes + 1) - logarithm(4 * no + 1);
    Lanes mixed = (no > 0) & (yes > 0), young = ~mixed & (no + yes < 3), firm = ~mixed & ~young;
    Lanes weights = (mixer->mixed & mixed) | (mixer->young & young) | (mixer->firm & firm);
    /* Each bit of the window casts its vote for or against. */
    Votes cast[8], votes = {0};
    for (int r = 0; r < 8; r++) {
        cast[r] = ((Votes){1, 2, 4, 8, 16, 32, 64, 128} & (int16_t)(window >> 8 * r)) == 0;
        cast[r] |= 1;
        votes += mixer->votes[r] * cast[r];
    }
    Lanes terms = (inputs * (weights >> 4) >> 8) + ((Lanes)votes << 16 >> 16) + ((Lanes)votes >> 16);
    uint32_t chance = chance_of((terms[0] + terms[1] + terms[2] + terms[3]) >> 4);
    bit = code_bit(coder, chance, bit);

    /* Learn: move each weight and vote along the gradient, unless that takes it out of its range. */
    int32_t error = (bit << 16) - (int32_t)chance;
    Lanes change = (inputs * error + (1 << 14)) >> 15;
    change &= (weights + change + (1 << 20)) >> 21 == 0;
    mixer->mixed += change & mixed, mixer->young += change & young, mixer->firm += change & firm;
    int16_t step = (error + (1 << 11)) >> 12;
    for (int r = 0; step && r < 8; r++) {
        Votes move = step * cast[r];
        mixer->votes[r] += move & ((mixer->votes[r] + move + 2048) >> 12 == 0);
    }
    for (int i = 0; i < INPUTS; i++) count(tallies[i], bit);
    return bit;
}
