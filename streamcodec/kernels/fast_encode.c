/* Encodes the caller's samples as a block of the `fast` codec.
 *
 * It works on a band of rows at a time, which stays in the cache: it loads the band, now and then fits a new
 * model to it, and codes it.
 */
#include "fast.h"

enum {
    BAND_SAMPLES = 1 << 14,
    FIT_PERIOD = 1 << 18, /* samples from one fit to the next, once the block is under way */
    WAITING = 1024,       /* symbols that gather before they are coded */
    SPARE_MODELS = 32,
    /* The groups that a fit samples: fewer in a small block, whose time the fits would otherwise take. */
    LEAST_PICKS = 24,
    MOST_PICKS = 48,
    SAMPLES_PER_PICK = 4096,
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
    Masks masks;
    uint16_t *spare;
    uint8_t *counts;   /* for `fast_choose_head` */
    int64_t last_flip; /* counted from the start of the band */
    Predictors *predictors;
    Model model, *models;
    int64_t most_models, next_fit;
    Moments *moments;
} Encoder;

/* The block is put together at the start of the scratch space, by moving each of its parts down. */
static void lay_out(Encoder *e, Arena *arena, const Geometry *g) {
    int64_t rows = g->depth * g->height, size = rows * g->width;
    int64_t symbols[LISTS] = {size + 2 * GROUP * rows / LONG_GAP + size / LONG_GAP + 2,
                              rows * ((g->width + 1) / 2), rows * (g->width / 2)};
    e->most_models = size / FIT_PERIOD + SPARE_MODELS;
    arena->used = sizeof(uint64_t) + sizeof(Head) + e->most_models * sizeof(Model);
    for (int list = 0; list < LISTS; list++) {
        e->lines[list] = reserve(arena, most_line_bytes(symbols[list]));
        e->unary[list] = reserve(arena, most_unary_bytes(symbols[list]));
    }
    Slices *s = &e->slices;
    *s = reserve_slices(arena, g);
    for (int list = 0; list < LISTS; list++)
        e->buffers[list] =
            reserve(arena, 2 * (WAITING + 2 * GROUP + (list == FLIPS ? 0 : s->half * piece_rows(g))));
    e->band_rows = MIN(MAX(BAND_SAMPLES / g->width, 8), g->height);
    e->masks = reserve_masks(arena, s, e->band_rows);
    e->spare = reserve(arena, 2 * (g->width * piece_rows(g) + 64));
    e->predictors = reserve(arena, PREDICTORS_BYTES);
    e->counts = reserve(arena, 65537);
    e->moments = reserve(arena, 2 * sizeof(Moments));
}

EXPORT sbc_fast_encode_scratch(const Geometry *g) {
    Encoder e;
    Arena arena = {0, 0};
    lay_out(&e, &arena, g);
    return arena.used + CACHE_LINE;
}

/* `end` stands in for the list's. */
INLINE uint16_t *put_gap(ListWriter *list, uint16_t *end, int64_t gap) {
    for (;; gap -= LONG_GAP) {
        *end++ = MIN(gap, LONG_GAP);
        if (end - list->buffer >= WAITING) list->end = end, fast_write_groups(list), end = list->end;
        if (gap < LONG_GAP) return end;
    }
}

/* Writes where a band's masks differ from their guides. Missing samples count as background. */
static void write_flips(Encoder *e, int64_t z, int64_t y, int64_t rows) {
    Masks *m = &e->masks;
    ListWriter *list = &e->lists[FLIPS];
    const int64_t words = rows * m->words;
    const uint16_t *guide = guide_of(m, &e->slices, e->head.mask, z, y);
    uint16_t *restrict flips = m->flips, *kept = kept_row(m, y), *end = list->end;
    if (guide != kept) memcpy(kept, m->coded, 2 * words);
    const uint16_t *coded = m->coded;
    for (int64_t i = 0; i < words; i++) flips[i] = guide[i] ^ coded[i];
    if (guide == kept) memcpy(kept, m->coded, 2 * words);
    STORE(flips + words, (uint64_t)0);
    int64_t last = e->last_flip;
    for (int64_t i = 0; i < words; i += 4)
        for (uint64_t bits = LOAD(uint64_t, flips + i); bits; bits &= bits - 1) {
            int64_t place = i * GROUP + __builtin_ctzll(bits);
            end = put_gap(list, end, place - last - 1);
            last = place;
        }
    e->last_flip = last - words * GROUP;
    list->end = end;
}

/* Finds which of a band's samples have residuals. */
static void find_masks(Encoder *e, int64_t z, int64_t y, int64_t rows, const uint8_t *present) {
    Masks *m = &e->masks;
    const Slices *s = &e->slices;
    if (e->head.mask == NO_MASK) {
        memcpy(m->coded, m->columns, 2 * rows * m->words);
    } else {
        const Words background = same_words(e->head.background);
        const uint16_t *values = row_of(s, z, y), *columns = m->columns;
        const int64_t groups = s->groups;
        uint16_t *coded = m->coded;
        for (int64_t half = 0; half < 2 * rows; half++, values += GROUP)
            for (int64_t group = 0; group < groups; group++) {
                unsigned bits = 0;
                for (int i = 0; i < GROUP; i += LANES, values += LANES)
                    bits |= lanes_to_bits((Words)(load_words(values) == background)) << i;
                *coded++ = ~bits & *columns++;
            }
    }
    if (present) keep_present(m, s, rows, present);
    if (e->head.mask != NO_MASK) write_flips(e, z, y, rows);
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
        uint16_t *at = row;
        for (int64_t group = 0, groups = s->groups; group < groups; group++)
            for (int i = 0; i < GROUP; i += LANES, at += LANES)
                STORE(at, SELECT(bits_to_lanes(coded[group] >> i), load_words(at), load_words(at + base)));
    }
}

/* Loads a band's values. Unless all its samples have residuals, it gets their masks. */
static void load_band(Encoder *e, Converter *converter, Band *band) {
    const Slices *s = &e->slices;
    const uint8_t *present = converter->present;
    const int64_t rows = band->stop - band->first, step = piece_rows(converter->cursor.geometry);
    uint16_t *row = row_of(s, band->z, band->first);
    for (int64_t y = 0; y < rows; y += step)
        fast_load_rows(converter, MIN(step, rows - y), row + 2 * y * s->half, s->half, e->spare);
    if (e->head.mask != NO_MASK || present) {
        find_masks(e, band->z, band->first, rows, present);
        if (memcmp(e->masks.coded, e->masks.columns, 2 * rows * e->masks.words)) band->coded = e->masks.coded;
    }
    if (is_only_a_mask(&e->head, converter->mapping.top)) return;
    if (band->coded && e->head.holds)
        for (int64_t y = 0; y < rows; y++)
            hold(s, row + 2 * y * s->half, band->z, band->first + y, band->coded + y * e->masks.words);
    const int64_t half = s->half, evens = s->counts[0], odds = s->counts[1];
    for (int64_t y = 0; y < rows; y++, row += 2 * half) pad(row, evens), pad(row + half, odds);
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
    e->predictors->known = 0;
}

/* Each function for a half returns the new end of the symbols. */
INLINE uint16_t *code_whole_half(const Predictor *p, const uint16_t *half, int64_t count, uint16_t *symbols) {
    uint16_t *end = symbols + count;
    for (; symbols < end; half += LANES, symbols += LANES)
        STORE(symbols, zigzag(load_words(half) - predict(p, half)));
    return end;
}

INLINE uint16_t *code_masked_half(const Predictor *p, const uint16_t *half, int64_t groups,
                                  const uint16_t *coded, uint16_t *symbols) {
    for (const uint16_t *end = coded + groups; coded < end; coded++)
        for (int i = 0; i < GROUP; i += LANES, half += LANES) {
            unsigned bits = part_of(*coded, i);
            if (!bits) continue;
            gather_words(symbols, zigzag(load_words(half) - predict(p, half)), bits);
            symbols += count_ones(bits);
        }
    return symbols;
}

static uint16_t *code_along(const uint16_t *restrict half, int64_t count, const uint16_t *coded,
                            uint16_t *restrict symbols) {
    for (int64_t i = 0; i < count; i++) {
        int16_t residual = half[i] - (i ? half[i - 1] : 0);
        *symbols = (residual * 2) ^ (residual >> 15);
        symbols += !coded || coded[i / GROUP] >> i % GROUP & 1;
    }
    return symbols;
}

/* Codes one half of rows that have the same predictor. `coded` is the first's mask, or NULL. */
__attribute__((noinline)) static uint16_t *code_rows(const Slices *s, const Predictor *given,
                                                     const uint16_t *half, int64_t rows, int64_t count,
                                                     const uint16_t *coded, uint16_t *symbols,
                                                     Prefetcher ahead) {
    const Predictor p = *given;
    const int64_t step = 2 * s->half, groups = s->groups;
    if (coded) {
        for (; rows--; half += step, coded += 2 * groups) {
            prefetch_row(&ahead);
            symbols = code_masked_half(&p, half, groups, coded, symbols);
        }
    } else {
        for (; rows--; half += step) {
            prefetch_row(&ahead);
            symbols = code_whole_half(&p, half, count, symbols);
        }
    }
    return symbols;
}

static void code_band(Encoder *e, const Band *band, int64_t step, Prefetcher next_band) {
    const Slices *s = &e->slices;
    for (int64_t y = band->first, end; y < band->stop; y = end) {
        int along = is_along(s, band->z, y);
        end = MIN(MIN(end_of_alike(s, y), y + (along ? 1 : step)), band->stop);
        const Predictor *both = predictors_for(e->predictors, &e->model, s, band->z, y);
        for (int parity = 0; parity < 2; parity++) {
            ListWriter *list = &e->lists[EVEN + parity];
            const uint16_t *half = row_of(s, band->z, y) + parity * s->half;
            const uint16_t *coded =
                band->coded ? band->coded + (2 * (y - band->first) + parity) * s->groups : NULL;
            Prefetcher ahead = next_band; /* each pass fetches half of a row */
            ahead.bytes /= 2;
            ahead.row += (y - band->first) * ahead.stride + parity * ahead.bytes;
            if (!parity && along) list->end = code_along(half, s->counts[0], coded, list->end);
            else
                list->end =
                    code_rows(s, &both[parity], half, end - y, s->counts[parity], coded, list->end, ahead);
            if (list->end - list->buffer >= WAITING) fast_write_groups(list);
        }
    }
}

static int64_t finish_block(Encoder *e, uint8_t *block) {
    if (e->head.mask != NO_MASK) /* the last gap leads just past the block's end */
        e->lists[FLIPS].end = put_gap(&e->lists[FLIPS], e->lists[FLIPS].end, -e->last_flip - 1);
    uint8_t *end = (uint8_t *)(e->models + e->head.models);
    for (int list = 0; list < LISTS; list++)
        end = fast_finish_list(&e->lists[list], &e->head.lists[list], end);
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
    Converter converter = {cursor_at(g, address, 0, 0), *mapping, present, extra, 0, 0, 0};
    if (fast_choose_head(&converter, &e.head, wants_table ? e.counts : NULL)) return SPARSE;
    e.slices.along = e.head.along;
    e.predictors->known = 0;
    if (e.head.mask != NO_MASK || present) mark_columns(&e.masks, &e.slices, e.band_rows);
    if (present) e.masks.present_end = present + g->depth * g->height * g->width;
    for (int list = 0; list < LISTS; list++)
        fast_start_writing(&e.lists[list], e.buffers[list], e.lines[list], e.unary[list]);

    int picks = MIN(MAX(g->depth * g->height * g->width / SAMPLES_PER_PICK, LEAST_PICKS), MOST_PICKS);
    for (int64_t z = 0; z < g->depth; z++)
        for (int64_t first = 0; first < g->height; first += e.band_rows) {
            Band band = {&e.slices, z, first, MIN(first + e.band_rows, g->height), NULL, picks};
            load_band(&e, &converter, &band);
            if (converter.has_failed) return UNFIT;
            if (is_only_a_mask(&e.head, mapping->top)) continue;
            refit(&e, &band, g);
            code_band(&e, &band, piece_rows(g), prefetcher_at(&converter.cursor));
        }
    STORE(scratch, converter.bit);
    return finish_block(&e, block);
}
