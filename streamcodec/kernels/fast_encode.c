/* Encodes the caller's samples as a block of the `fast` codec.
 *
 * It works on a band of rows at a time, which stays in the cache: it loads the band, now and then fits a new
 * model to it, and codes it.
 */
#include "fast.h"

enum {
    BAND_SAMPLES = 1 << 14,
    FIT_PERIOD = 1 << 17, /* samples from one fit to the next, once the block is under way */
    WAITING = 1024,       /* symbols that gather before they are coded */
    SPARE_MODELS = 32,
};
/* A squared error that falls by a small share saves so many times that share in bits. */
static const double BITS_PER_SHARE = 0.72;

typedef struct {
    Head head;
    Slices slices;
    ListWriter lists[LISTS];
    uint16_t *buffers[LISTS];
    uint8_t *lines[LISTS], *unary[LISTS];
    int64_t band_rows;
    uint16_t *backgrounds; /* the masks of the background in one slice */
    uint16_t *columns, *background; /* masks of one row */
    uint16_t *coded;                /* masks of one band */
    uint16_t *codes;                /* one row, in its own order */
    uint8_t *counts;                /* for `fast_choose_head` */
    int64_t last_flip;              /* counted from the start of the row */
    Model model, *models;
    int64_t most_models, next_fit;
    Moments *moments;
} Encoder;

/* The block is put together at the start of the scratch space. */
static void lay_out(Encoder *e, Arena *arena, const Geometry *g) {
    int64_t rows = g->depth * g->height, size = rows * g->width;
    int64_t symbols[LISTS] = {size + 1, rows * ((g->width + 1) / 2), rows * (g->width / 2)};
    e->most_models = size / FIT_PERIOD + SPARE_MODELS;
    int64_t most_bytes = sizeof(uint64_t) + sizeof(Head) + e->most_models * sizeof(Model);
    for (int list = 0; list < LISTS; list++) most_bytes += most_line_bytes(symbols[list]) + most_unary_bytes(symbols[list]);
    arena->used = most_bytes;
    Slices *s = &e->slices;
    *s = reserve_slices(arena, g);
    for (int list = 0; list < LISTS; list++) {
        e->buffers[list] = reserve(arena, 2 * (WAITING + 2 * GROUP + (list == FLIPS ? 0 : s->half)));
        e->lines[list] = reserve(arena, most_line_bytes(symbols[list]));
        e->unary[list] = reserve(arena, most_unary_bytes(symbols[list]));
    }
    e->band_rows = MIN(MAX(BAND_SAMPLES / g->width, 8), g->height);
    e->backgrounds = reserve(arena, 4 * s->groups * g->height);
    e->columns = reserve(arena, 4 * s->groups);
    e->background = reserve(arena, 4 * s->groups);
    e->coded = reserve(arena, 4 * s->groups * e->band_rows);
    e->codes = reserve(arena, 4 * s->half);
    e->counts = reserve(arena, 65537);
    e->moments = reserve(arena, 2 * sizeof(Moments));
}

EXPORT sbc_fast_encode_scratch(const Geometry *g) {
    Encoder e;
    Arena arena = {0, 0};
    lay_out(&e, &arena, g);
    return arena.used + CACHE_LINE;
}

INLINE void put_gap(ListWriter *list, int64_t gap) {
    for (;; gap -= LONG_GAP) {
        *list->end++ = MIN(gap, LONG_GAP);
        if (list->end - list->buffer >= WAITING) fast_write_groups(list);
        if (gap < LONG_GAP) return;
    }
}

/* Writes where the row's mask of the background differs from that of an earlier row. */
INLINE void write_background(Encoder *e, int64_t z, int64_t y) {
    const Slices *s = &e->slices;
    int is_from_before = e->head.mask == MASK_FROM_BEFORE;
    int64_t words = 2 * s->groups, last = e->last_flip;
    uint16_t *mask = e->backgrounds + (is_from_before ? y * words : 0);
    if (!z && !y) memset(mask, 0, 2 * words);
    else if (!z && is_from_before) memcpy(mask, mask - words, 2 * words);
    for (int64_t i = 0; i < words; i++) {
        int64_t first = i < s->groups ? i * GROUP : (i - s->groups) * GROUP + s->counts[0];
        for (unsigned flips = mask[i] ^ e->background[i]; flips; flips &= flips - 1) {
            int64_t place = first + __builtin_ctz(flips);
            put_gap(&e->lists[FLIPS], place - last - 1);
            last = place;
        }
        mask[i] = e->background[i];
    }
    e->last_flip = last - s->counts[0] - s->counts[1];
}

/* Parts `e->codes` into the row's halves and, if `is_masked`, finds its background. */
INLINE void part_halves(Encoder *e, uint16_t *row, int is_masked) {
    const int64_t groups = e->slices.groups, half = e->slices.half;
    const Words background = same_words(e->head.background);
    const uint16_t *codes = e->codes, *columns = e->columns;
    uint16_t *mask = e->background;
    for (int64_t group = 0; group < groups; group++) {
        unsigned bits[2] = {0, 0};
        for (int i = 0; i < GROUP; i += LANES, codes += 2 * LANES, row += LANES) {
            Words first = load_words(codes), second = load_words(codes + LANES);
            for (int parity = 0; parity < 2; parity++) {
                Words values = alternate(first, second, parity);
                STORE(row + parity * half, values);
                if (is_masked) bits[parity] |= lanes_to_bits((Words)(values == background)) << i;
            }
        }
        if (is_masked) mask[group] = bits[0] & columns[group], mask[groups + group] = bits[1] & columns[groups + group];
    }
}

/* Gives each sample that has no residual its base's value, as the decoder will. */
static void hold(const Slices *s, uint16_t *row, int64_t z, int64_t y, const uint16_t *coded) {
    int64_t base = base_distance(s, z, y);
    for (int parity = 0; parity < 2; parity++, row += s->half, coded += s->groups) {
        if (!parity && is_along(s, z, y)) {
            for (int64_t i = 0; i < s->counts[0]; i++)
                if (!(coded[i / GROUP] >> i % GROUP & 1)) row[i] = i ? row[i - 1] : 0;
            continue;
        }
        for (int64_t i = 0; i < s->groups * GROUP; i += LANES)
            STORE(row + i, SELECT(bits_to_lanes(coded[i / GROUP] >> i % GROUP), load_words(row + i), load_words(row + i + base)));
    }
}

/* Takes a row from `e->codes`. If any of the block's samples may lack a residual, `coded` gets its mask. */
INLINE void load_row(Encoder *e, uint16_t *row, int64_t z, int64_t y, const uint8_t *present, uint16_t *coded) {
    const Slices *s = &e->slices;
    int64_t words = 2 * s->groups;
    if (e->head.mask == NO_MASK) {
        part_halves(e, row, 0);
        if (coded) memcpy(coded, e->columns, 2 * words);
    } else {
        if (present) /* a missing sample's code depends on nothing, and its place in the mask should not either */
            for (int64_t i = 0, n = s->counts[0] + s->counts[1]; i < n; i++) e->codes[i] = present[i] ? e->codes[i] : e->head.background;
        part_halves(e, row, 1);
        write_background(e, z, y);
        for (int64_t i = 0; i < words; i++) coded[i] = e->columns[i] & ~e->background[i];
    }
    if (present) keep_present(s, coded, present, (uint8_t *)e->codes);
    if (e->head.holds) hold(s, row, z, y, coded);
    pad(row, s->counts[0]);
    pad(row + s->half, s->counts[1]);
}

/* Fits both filters to the band, and starts a new model with it if that pays. */
static void refit(Encoder *e, const Band *band, const Geometry *g) {
    int64_t first_row = band->z * g->height + band->first, done = first_row * g->width;
    int gains_taps = band->z < KEPT_SLICES && !band->first;
    if ((done < e->next_fit && !gains_taps) || e->head.models == e->most_models) return;
    if (gains_taps) memset(e->moments, 0, 2 * sizeof(Moments));
    Model model = e->model;
    double saved = 0;
    for (int parity = e->slices.along; parity < 2; parity++) {
        double share = fast_fit(band, parity, &e->moments[parity], &model.filters[parity]);
        if (share < 0) {
            e->next_fit = done;
            return;
        }
        saved += share / 2;
    }
    int64_t period = MIN(3 * done + 1, FIT_PERIOD), left = g->depth * g->height * g->width - done;
    e->next_fit = done + period;
    int64_t served = MIN(left, MAX(period, (band->stop - band->first) * g->width));
    if (saved * BITS_PER_SHARE * served < 8 * sizeof(Model)) return;
    model.first_row = first_row;
    e->models[e->head.models++] = e->model = model;
}

INLINE uint16_t *code_whole_half(const Predictor *given, const uint16_t *half, int64_t count, uint16_t *symbols) {
    const Predictor p = *given;
    uint16_t *to = symbols;
    for (const uint16_t *end = half + count; half < end; half += LANES, to += LANES)
        STORE(to, zigzag(load_words(half) - predict(&p, half)));
    return symbols + count;
}

INLINE uint16_t *code_masked_half(const Predictor *given, const uint16_t *half, int64_t groups, const uint16_t *coded,
                                  uint16_t *symbols) {
    const Predictor p = *given;
    for (const uint16_t *end = coded + groups; coded < end; coded++)
        for (int i = 0; i < GROUP; i += LANES, half += LANES) {
            unsigned bits = part_of(*coded, i);
            if (!bits) continue;
            gather_words(symbols, zigzag(load_words(half) - predict(&p, half)), bits);
            symbols += count_ones(bits);
        }
    return symbols;
}

static uint16_t *code_along(const uint16_t *restrict half, int64_t count, const uint16_t *coded, uint16_t *restrict symbols) {
    for (int64_t i = 0; i < count; i++) {
        int16_t residual = half[i] - (i ? half[i - 1] : 0);
        *symbols = (residual * 2) ^ (residual >> 15);
        symbols += !coded || coded[i / GROUP] >> i % GROUP & 1;
    }
    return symbols;
}

static void code_band(Encoder *e, const Band *band, int parity) {
    const Slices *s = &e->slices;
    ListWriter *list = &e->lists[EVEN + parity];
    const uint16_t *half = row_of(s, band->z, band->first) + parity * s->half;
    Predictor p = {0};
    for (int64_t y = band->first; y < band->stop; y++, half += 2 * s->half) {
        const uint16_t *coded = band->coded ? band->coded + (2 * (y - band->first) + parity) * s->groups : NULL;
        if (y == band->first || needs_aiming(s, y)) aim(&p, &e->model.filters[parity], s, band->z, y, parity);
        if (!parity && is_along(s, band->z, y)) list->end = code_along(half, s->counts[0], coded, list->end);
        else if (coded) list->end = code_masked_half(&p, half, s->groups, coded, list->end);
        else list->end = code_whole_half(&p, half, s->counts[parity], list->end);
        if (list->end - list->buffer >= WAITING) fast_write_groups(list);
    }
}

static int64_t finish_block(Encoder *e, uint8_t *block) {
    if (e->head.mask != NO_MASK) /* the last gap leads just past the block's end */
        put_gap(&e->lists[FLIPS], -e->last_flip - 1);
    uint8_t *end = (uint8_t *)(e->models + e->head.models);
    for (int list = 0; list < LISTS; list++) end = fast_finish_list(&e->lists[list], &e->head.lists[list], end);
    memcpy(block, &e->head, sizeof(Head));
    return end - block;
}

/* Starts `scratch` with the number of bits of fractions and then the block, whose size it returns. Returns
 * UNFIT if the mapping fails a sample and, if `wants_table`, SPARSE if a table would serve them better. */
EXPORT sbc_fast_encode(const Geometry *g, int64_t address, const Mapping *mapping, const uint8_t *present,
                       uint8_t *extra, int64_t wants_table, uint8_t *scratch) {
    uint8_t *block = scratch + sizeof(uint64_t);
    Encoder e = {.last_flip = -1, .models = (Model *)(block + sizeof(Head))};
    Arena arena = {(uintptr_t)scratch, 0};
    lay_out(&e, &arena, g);
    Converter converter = {g, *mapping, (char *)(intptr_t)address, present, extra, 0, 0, 0};
    if (fast_choose_head(&converter, &e.head, wants_table ? e.counts : NULL)) return SPARSE;
    Slices *s = &e.slices;
    s->along = e.head.along;
    mark_columns(s, e.columns);
    for (int list = 0; list < LISTS; list++) fast_start_writing(&e.lists[list], e.buffers[list], e.lines[list], e.unary[list]);

    uint16_t *coded = e.head.mask != NO_MASK || present ? e.coded : NULL;
    Walk walk = start_walk(converter.samples, g);
    for (int64_t z = 0; z < g->depth; z++)
        for (int64_t first = 0; first < g->height; first += e.band_rows) {
            Band band = {s, z, first, MIN(first + e.band_rows, g->height), coded};
            uint16_t *row = row_of(s, z, first);
            for (int64_t y = first; y < band.stop; y++, row += 2 * s->half) {
                fast_load_codes(&converter, take_row(&walk, g), g->width, present, e.codes);
                load_row(&e, row, z, y, present, coded ? coded + 2 * s->groups * (y - first) : NULL);
                if (present) present += g->width;
            }
            if (converter.has_failed) return UNFIT;
            if (is_only_a_mask(&e.head, mapping->top)) continue;
            refit(&e, &band, g);
            for (int parity = 0; parity < 2; parity++) code_band(&e, &band, parity);
        }
    STORE(scratch, converter.bit);
    return finish_block(&e, block);
}
