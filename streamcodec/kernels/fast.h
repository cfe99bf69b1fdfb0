/* The `fast` codec (spec/fast.md): what its encoder and decoder share.
 *
 * A row is coded in two passes, its even columns and then its odd ones, so that no sample waits for its
 * neighbour. The last three slices are kept with each row in two halves, one for each pass. A tap is then two
 * unaligned loads at fixed distances from the sample, and all arithmetic has 16 bits and wraps round.
 */
#ifndef SBC_FAST_H
#define SBC_FAST_H

#include "fast_rice.h"
#include "fast_samples.h"

#ifndef TAPS
#define TAPS 4
#endif
enum {
    EVEN_MENU = 12, /* the taps that the even pass may use; the odd pass has all */
    MENU = 14,
    MOST_SHIFT = 7,
    KEPT_SLICES = 3,
    LONG_GAP = 65535, /* a gap that flips nothing */
};
enum { NO_MASK, MASK_FROM_ABOVE, MASK_FROM_BEFORE };
enum { FLIPS, EVEN, ODD, LISTS };
enum { CORRUPT = -1, UNFIT = -1, SPARSE = -2 };

/* `HEAD` and `MODEL` in codecs/fast.py. */
typedef struct __attribute__((packed)) {
    uint8_t mask, holds, along;
    uint16_t background;
    uint32_t models;
    ListSizes lists[LISTS];
} Head;

typedef struct __attribute__((packed)) {
    uint8_t shift, taps[TAPS];
    int16_t weights[TAPS];
} Filter;

typedef struct __attribute__((packed)) {
    uint32_t first_row;
    Filter filters[2];
} Model;

/* Slices back, rows down, and columns to either side. */
static const int8_t TAP_PLACES[MENU][3] = {
    {0, -2, 0}, {0, -3, 0}, {0, -1, 1}, {0, -1, 2}, {0, -1, 3}, {0, -2, 1}, {1, 0, 0},
    {1, -1, 0}, {1, 1, 0},  {1, 0, 1},  {1, -1, 1}, {2, 0, 0},  {0, 0, 1},  {0, 0, 3},
};

/* The kept slices. Distances are in words. */
typedef struct {
    uint16_t *words;
    int64_t height;
    int64_t counts[2]; /* of a row's even and odd samples */
    int64_t groups;    /* in a half */
    int64_t half;      /* from a row's even half to its odd one, which leaves a group's room for padding */
    int64_t slice;
    int along;
} Slices;

/* Hands out aligned pieces of the scratch space. With `start` 0 it only adds up their sizes. */
typedef struct {
    uintptr_t start, used;
} Arena;

INLINE void *reserve(Arena *arena, int64_t bytes) {
    uintptr_t at = (arena->start + arena->used + CACHE_LINE - 1) & -(uintptr_t)CACHE_LINE;
    arena->used = at + bytes - arena->start;
    return (void *)at;
}

INLINE Slices reserve_slices(Arena *arena, const Geometry *g) {
    Slices s = {.height = g->height, .counts = {(g->width + 1) / 2, g->width / 2}};
    s.groups = (s.counts[0] + GROUP - 1) / GROUP;
    s.half = (s.groups + 1) * GROUP;
    s.slice = 2 * s.half * g->height;
    reserve(arena, CACHE_LINE); /* the first row's left padding */
    s.words = reserve(arena, 2 * s.slice * MIN(g->depth, KEPT_SLICES));
    return s;
}

INLINE uint16_t *row_of(const Slices *s, int64_t z, int64_t y) {
    return s->words + z % KEPT_SLICES * s->slice + y * 2 * s->half;
}

INLINE int is_along(const Slices *s, int64_t z, int64_t y) { return s->along || !(z | y); }

/* From a sample to its base. The even pass of a row that is predicted along itself has no use for this. */
INLINE int64_t base_distance(const Slices *s, int64_t z, int64_t y) {
    if (is_along(s, z, y)) return -s->half;
    return y ? -2 * s->half : row_of(s, z - 1, 0) - row_of(s, z, 0);
}

/* From a sample to the two that a tap adds. */
INLINE void tap_distances(const Slices *s, int64_t z, int64_t y, int parity, int tap, int64_t distances[2]) {
    int back = TAP_PLACES[tap][0], side = TAP_PLACES[tap][2];
    int64_t other = y + TAP_PLACES[tap][1];
    if (back) other = MIN(MAX(other, 0), s->height - 1);
    if (back > z || other < 0) {
        distances[0] = distances[1] = base_distance(s, z, y);
        return;
    }
    int64_t rows = row_of(s, z - back, other) - row_of(s, z, y);
    for (int i = 0; i < 2; i++) {
        int column = parity + (i ? side : -side);
        distances[i] = rows + ((column & 1) - parity) * s->half + (column >> 1);
    }
}

/* A filter, made ready for one row and for those after it that lie alike. */
typedef struct {
    Words weights[TAPS];
    int64_t base, taps[TAPS][2];
    int shift;
} Predictor;

INLINE void aim(Predictor *p, const Filter *filter, const Slices *s, int64_t z, int64_t y, int parity) {
    p->base = base_distance(s, z, y);
    p->shift = filter->shift;
    for (int t = 0; t < TAPS; t++) {
        p->weights[t] = same_words(2 * filter->weights[t]);
        tap_distances(s, z, y, parity, filter->taps[t], p->taps[t]);
    }
}

/* Whether a row's taps lie otherwise than those of the row above. */
INLINE int needs_aiming(const Slices *s, int64_t y) { return y <= 3 || y == s->height - 1; }

/* Terms are added and subtracted in turns, so that the errors of rounding them down cancel. */
INLINE Words predict(const Predictor *p, const uint16_t *at) {
    Words base = load_words(at + p->base), twice = base + base, sum = same_words(1 << p->shift >> 1);
    for (int t = 0; t < TAPS; t++) {
        Words difference = load_words(at + p->taps[t][0]) + load_words(at + p->taps[t][1]) - twice;
        Words term = multiply_high(difference << (p->shift + 1), p->weights[t]);
        sum = t % 2 ? sum - term : sum + term;
    }
    return base + (Words)((SignedWords)sum >> p->shift);
}

/* Repeats a half's first and last sample, as far as a tap reaches. */
INLINE void pad(uint16_t *half, int64_t count) {
    STORE(half - 2, half[0] * 0x10001u);
    STORE(half + count, half[count - 1] * 0x10001u);
}

/* Masks have a bit for each sample and a word for each group: a row's even half, then its odd one. */
INLINE unsigned part_of(unsigned bits, int lane) { return bits >> lane & ((1 << LANES) - 1); }

/* The mask of the samples that a row has. */
INLINE void mark_columns(const Slices *s, uint16_t *mask) {
    for (int parity = 0; parity < 2; parity++)
        for (int64_t group = 0; group < s->groups; group++)
            *mask++ = (1 << MIN(s->counts[parity] - group * GROUP, GROUP)) - 1;
}

/* Leaves in `mask` only the samples that are present. `spare` has room for a row's whole groups. */
INLINE void keep_present(const Slices *s, uint16_t *mask, const uint8_t *present, uint8_t *spare) {
    memcpy(spare, present, s->counts[0] + s->counts[1]);
    for (int64_t group = 0; group < s->groups; group++) {
        unsigned even = 0, odd = 0;
        for (int i = 0; i < GROUP; i += LANES) {
            Words pairs = load_words(spare + 2 * (group * GROUP + i));
            even |= lanes_to_bits((Words)((pairs & 255) == 0)) << i;
            odd |= lanes_to_bits((Words)(pairs >> 8 == 0)) << i;
        }
        mask[group] &= ~even, mask[s->groups + group] &= ~odd;
    }
}

/* With two codes, the mask says everything. */
INLINE int is_only_a_mask(const Head *head, int64_t top) { return head->mask != NO_MASK && top == 1; }

/* What the encoder's other files do for it. */

/* Chooses the head's settings from a few runs of samples. Returns whether they use few of their values. */
int fast_choose_head(const Converter *, Head *, uint8_t *counts);

/* Weighted sums of products, among the menu's differences and, last, the one to predict. */
typedef struct {
    double sums[MENU + 1][MENU + 1];
    int largest; /* magnitude of a difference */
} Moments;

typedef struct {
    const Slices *slices;
    int64_t z, first, stop; /* its rows */
    const uint16_t *coded;  /* their masks of the samples that have residuals, or NULL if all have */
} Band;

/* Adds a sample of the band to `moments`, and fits `filter` anew. Returns the share of the squared error that
 * this saves, or a negative number if the band has too few samples to tell. */
double fast_fit(const Band *, int parity, Moments *moments, Filter *filter);

#endif
