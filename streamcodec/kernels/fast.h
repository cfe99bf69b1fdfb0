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

enum {
    TAPS = 4,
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

/* A model's predictors, each made when it is first needed. Taps lie alike in all rows but a slice's first
 * three and its last; and from the third slice on, as they did three slices before. */
typedef struct {
    Predictor made[KEPT_SLICES][5][2];
    unsigned known;
} Predictors;
/* The room for them is the same on every path, so that the size of the scratch space is too. */
enum { PREDICTORS_BYTES = 8192 };
_Static_assert(sizeof(Predictors) <= PREDICTORS_BYTES, "the predictors outgrow their room");

INLINE int kind_of_row(const Slices *s, int64_t y) { return y < 3 ? y : y < s->height - 1 ? 3 : 4; }

INLINE const Predictor *predictors_for(Predictors *all, const Model *model, const Slices *s, int64_t z,
                                       int64_t y) {
    int phase = z % KEPT_SLICES, kind = kind_of_row(s, y);
    unsigned bit = 1u << (5 * phase + kind);
    Predictor *both = all->made[phase][kind];
    if (z < KEPT_SLICES - 1) all->known &= ~bit, bit = 0;
    if (!(all->known & bit))
        for (int parity = 0; parity < 2; parity++)
            aim(&both[parity], &model->filters[parity], s, z, y, parity);
    all->known |= bit;
    return both;
}

/* The end of the rows from `y` on that have the same predictors. */
INLINE int64_t end_of_alike(const Slices *s, int64_t y) { return y < 3 ? y + 1 : MAX(s->height - 1, y + 1); }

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

typedef struct {
    int64_t words;     /* of a row */
    uint16_t *columns; /* for each row of a band: the samples that it has */
    uint16_t *coded;   /* for each row of a band: the samples that have residuals */
    uint16_t *flips;   /* for each row of a band */
    uint16_t *kept;    /* for each row of a slice, and one before them: the samples that are not background */
    uint8_t *spare;
    const uint8_t *present_end;
} Masks;

INLINE Masks reserve_masks(Arena *arena, const Slices *s, int64_t band_rows) {
    Masks m = {.words = 2 * s->groups};
    m.columns = reserve(arena, 2 * m.words * band_rows);
    m.coded = reserve(arena, 2 * m.words * band_rows);
    m.flips = reserve(arena, 2 * m.words * band_rows + sizeof(uint64_t));
    m.kept = reserve(arena, 2 * m.words * (s->height + 1));
    m.spare = reserve(arena, m.words * GROUP);
    return m;
}

INLINE void mark_columns(Masks *m, const Slices *s, int64_t band_rows) {
    for (int parity = 0; parity < 2; parity++)
        for (int64_t group = 0; group < s->groups; group++)
            m->columns[parity * s->groups + group] = (1 << MIN(s->counts[parity] - group * GROUP, GROUP)) - 1;
    for (int64_t y = 1; y < band_rows; y++) memcpy(m->columns + y * m->words, m->columns, 2 * m->words);
}

INLINE uint16_t *kept_row(const Masks *m, int64_t y) { return m->kept + (y + 1) * m->words; }

/* The mask that row `y` of `kept` is told apart from; those of the later rows follow it. */
INLINE const uint16_t *guide_of(Masks *m, const Slices *s, int mask, int64_t z, int64_t y) {
    if (mask == MASK_FROM_BEFORE && z) return kept_row(m, y);
    if (!y) memcpy(m->kept, z ? kept_row(m, s->height - 1) : m->columns, 2 * m->words);
    return kept_row(m, y - 1);
}

/* Leaves in the first rows of `coded` only the samples that are present. */
INLINE void keep_present(Masks *m, const Slices *s, int64_t rows, const uint8_t *present) {
    const int64_t groups = s->groups, width = s->counts[0] + s->counts[1];
    for (uint16_t *mask = m->coded; rows--; mask += 2 * groups, present += width) {
        const uint8_t *from =
            m->present_end - present < 2 * groups * GROUP ? memcpy(m->spare, present, width) : present;
        for (int64_t group = 0; group < groups; group++) {
            unsigned even = 0, odd = 0;
            for (int i = 0; i < GROUP; i += LANES, from += sizeof(Words)) {
                even |= lanes_to_bits((Words)((load_words(from) & 255) == 0)) << i;
                odd |= lanes_to_bits((Words)(load_words(from) >> 8 == 0)) << i;
            }
            mask[group] &= ~even, mask[groups + group] &= ~odd;
        }
    }
}

/* Rows are converted about so many samples at a time, which stay in the nearest cache. */
INLINE int64_t piece_rows(const Geometry *g) {
    return MIN(MAX(2048 / MAX(g->width, 2 * GROUP), 1), g->height);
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
    int picks;              /* how many of its groups a fit samples */
} Band;

/* Adds a sample of the band to `moments`, and fits `filter` anew. Returns the share of the squared error that
 * this saves, or a negative number if the band has too few samples to tell. */
double fast_fit(const Band *, int parity, Moments *moments, Filter *filter);

#endif
