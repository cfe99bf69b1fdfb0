/* Decodes a block of the `fast` codec into the caller's samples. Any bytes are safe. */
#include "fast.h"

typedef struct {
    Head head;
    Slices slices;
    Masks masks;
    ListReader lists[LISTS];
    uint16_t *buffers[LISTS];
    int64_t band_rows;
    uint16_t *shown; /* a band's codes, where they differ from its values */
    uint16_t *spare;
    Predictors *predictors;
    Prefetcher ahead;
    const Model *model, *next_model, *models_end;
    int64_t next_flip; /* counted from the start of the band */
    int is_flip_real;
} Decoder;

enum { GAPS_AT_ONCE = 256 };

/* The most symbols of a list that are needed at once. */
INLINE int64_t most_symbols(const Decoder *d, int list) {
    return list == FLIPS ? GAPS_AT_ONCE : d->band_rows * d->slices.counts[0];
}

static void lay_out(Decoder *d, Arena *arena, const Geometry *g) {
    d->slices = reserve_slices(arena, g);
    d->band_rows = piece_rows(g);
    d->masks = reserve_masks(arena, &d->slices, d->band_rows);
    for (int list = 0; list < LISTS; list++)
        d->buffers[list] = reserve(arena, 2 * reader_words(most_symbols(d, list)));
    d->shown = reserve(arena, 4 * d->slices.half * d->band_rows);
    d->spare = reserve(arena, 2 * (g->width * d->band_rows + 64));
    d->predictors = reserve(arena, PREDICTORS_BYTES);
}

EXPORT sbc_fast_decode_scratch(const Geometry *g) {
    Decoder d;
    Arena arena = {0, 0};
    lay_out(&d, &arena, g);
    return arena.used + CACHE_LINE;
}

static int is_sound_model(const Model *model) {
    for (int parity = 0; parity < 2; parity++) {
        const Filter *filter = &model->filters[parity];
        if (filter->shift > MOST_SHIFT) return 0;
        for (int t = 0; t < TAPS; t++) {
            int weight = filter->weights[t];
            if (filter->taps[t] >= (parity ? MENU : EVEN_MENU) || weight < -16384 || weight > 16383) return 0;
        }
    }
    return 1;
}

/* Checks the head, the models and the sizes, and starts the lists. */
static int open_block(Decoder *d, const uint8_t *data, int64_t size, int64_t rows, int64_t top) {
    if (size < (int64_t)sizeof(Head)) return 0;
    const Head *head = memcpy(&d->head, data, sizeof(Head));
    if (head->mask > MASK_FROM_BEFORE || head->holds > 1 || head->along > 1 || head->background > top)
        return 0;
    int64_t starts[LISTS + 1] = {sizeof(Head) + (int64_t)head->models * sizeof(Model)};
    for (int list = 0; list < LISTS; list++)
        starts[list + 1] =
            starts[list] + (int64_t)head->lists[list].lines * LINE_BYTES + head->lists[list].unary_bytes;
    if (starts[LISTS] != size) return 0;
    const Model *models = (const Model *)(data + sizeof(Head));
    for (int64_t i = 0; i < head->models; i++) {
        int is_in_order = models[i].first_row < rows && (!i || models[i].first_row > models[i - 1].first_row);
        if (!is_in_order || !is_sound_model(&models[i])) return 0;
    }
    for (int list = 0; list < LISTS; list++)
        fast_start_reading(&d->lists[list], data + starts[list], head->lists[list], d->buffers[list],
                           most_symbols(d, list));
    static const Model no_model;
    d->model = &no_model, d->next_model = models, d->models_end = models + head->models;
    return 1;
}

/* Sets the bits of a band's flips. */
static void read_flips(Decoder *d, int64_t words) {
    ListReader *list = &d->lists[FLIPS];
    uint8_t *flips = memset(d->masks.flips, 0, 2 * words);
    int64_t place = d->next_flip, is_real = d->is_flip_real, end = words * GROUP;
    while (place < end) {
        const uint16_t *gap = peek_symbols(list, GAPS_AT_ONCE), *last = gap + GAPS_AT_ONCE;
        for (; place < end && gap < last; gap++) {
            if (is_real) flips[place >> 3] |= 1 << (place & 7);
            is_real = *gap != LONG_GAP;
            place += *gap + is_real;
        }
        list->next = gap;
    }
    d->next_flip = place - end, d->is_flip_real = is_real;
}

/* Finds which of a band's samples have residuals. */
static void read_masks(Decoder *d, int64_t z, int64_t y, int64_t rows, const uint8_t *present) {
    Masks *m = &d->masks;
    const int64_t words = rows * m->words;
    const uint16_t *flips = m->flips, *columns = m->columns;
    uint16_t *coded = m->coded, *kept = kept_row(m, y);
    if (d->head.mask == NO_MASK) {
        memcpy(coded, columns, 2 * words);
    } else {
        read_flips(d, words);
        const uint16_t *guide = guide_of(m, &d->slices, d->head.mask, z, y);
        for (int64_t i = 0; i < words; i += 2) {
            uint32_t bits =
                (LOAD(uint32_t, guide + i) ^ LOAD(uint32_t, flips + i)) & LOAD(uint32_t, columns + i);
            STORE(kept + i, bits);
            STORE(coded + i, bits);
        }
    }
    if (present) keep_present(m, &d->slices, rows, present);
}

/* Each function for a half returns the symbols that it has not taken. */
INLINE const uint16_t *decode_whole_half(const Predictor *given, uint16_t *half, int64_t count,
                                         const uint16_t *symbols) {
    const Predictor p = *given;
    const uint16_t *end = symbols + count;
    for (; symbols < end; half += LANES, symbols += LANES)
        STORE(half, predict(&p, half) + unzigzag(load_words(symbols)));
    return end;
}

INLINE const uint16_t *decode_masked_half(const Predictor *p, uint16_t *half, int64_t groups,
                                          const uint16_t *coded, const uint16_t *symbols, int holds,
                                          Words background) {
    for (const uint16_t *end = coded + groups; coded < end; coded++)
        for (int i = 0; i < GROUP; i += LANES, half += LANES) {
            unsigned bits = part_of(*coded, i);
            Words values = holds ? load_words(half + p->base) : background;
            if (bits) {
                values = SELECT(bits_to_lanes(bits), predict(p, half) + unzigzag(spread_words(symbols, bits)),
                                values);
                symbols += count_ones(bits);
            }
            STORE(half, values);
        }
    return symbols;
}

/* The even pass of a row that is predicted along itself: each sample from the one before. */
static const uint16_t *decode_along(const Head *head, uint16_t *half, int64_t count, const uint16_t *coded,
                                    const uint16_t *symbols) {
    uint16_t value = 0;
    for (int64_t i = 0; i < count; i++) {
        if (!coded || coded[i / GROUP] >> i % GROUP & 1)
            value += (*symbols >> 1) ^ -(*symbols & 1), symbols++;
        else if (!head->holds) value = head->background;
        half[i] = value;
    }
    return symbols;
}

/* What a loop over rows is compiled for. */
enum { WHOLE, MASKED, HELD, ALONG };

INLINE void decode_rows_as(int kind, Decoder *d, const Predictor *both, uint16_t *half, int64_t rows,
                           const uint16_t *coded) {
    const int64_t groups = d->slices.groups, step = d->slices.half,
                  counts[2] = {d->slices.counts[0], d->slices.counts[1]};
    const uint16_t *symbols[2] = {d->lists[EVEN].next, d->lists[ODD].next};
    const Words background = same_words(d->head.background);
    const int holds = kind == ALONG ? d->head.holds : kind == HELD;
    Prefetcher ahead = d->ahead;
    while (rows--) {
        prefetch_row(&ahead);
#pragma GCC unroll 2
        for (int parity = 0; parity < 2; parity++, half += step) {
            const uint16_t *from = symbols[parity];
            if (kind == ALONG && !parity) from = decode_along(&d->head, half, counts[0], coded, from);
            else if (kind == WHOLE || (kind == ALONG && !coded))
                from = decode_whole_half(&both[parity], half, counts[parity], from);
            else from = decode_masked_half(&both[parity], half, groups, coded, from, holds, background);
            symbols[parity] = from;
            pad(half, counts[parity]);
            if (kind != WHOLE && coded) coded += groups;
        }
    }
    d->ahead = ahead;
    d->lists[EVEN].next = symbols[0], d->lists[ODD].next = symbols[1];
}

/* Decodes rows that have the same predictors. `coded` is their masks, or NULL if all samples have residuals.
 */
__attribute__((noinline)) static void decode_rows(Decoder *d, const Predictor *both, uint16_t *row,
                                                  int64_t rows, const uint16_t *coded, int along) {
    if (along) decode_rows_as(ALONG, d, both, row, rows, coded);
    else if (!coded) decode_rows_as(WHOLE, d, both, row, rows, NULL);
    else if (d->head.holds) decode_rows_as(HELD, d, both, row, rows, coded);
    else decode_rows_as(MASKED, d, both, row, rows, coded);
}

static void decode_band(Decoder *d, int64_t z, int64_t first, int64_t stop, const uint16_t *coded) {
    const Slices *s = &d->slices;
    for (int parity = 0; parity < 2; parity++)
        peek_symbols(&d->lists[EVEN + parity], (stop - first) * s->counts[parity]);
    for (int64_t y = first, end; y < stop; y = end) {
        if (d->next_model < d->models_end && d->next_model->first_row == z * s->height + y)
            d->model = d->next_model++, d->predictors->known = 0;
        end = MIN(end_of_alike(s, y), stop);
        if (d->next_model < d->models_end) end = MIN(end, d->next_model->first_row - z * s->height);
        decode_rows(d, predictors_for(d->predictors, d->model, s, z, y), row_of(s, z, y), end - y,
                    coded ? coded + (y - first) * d->masks.words : NULL, is_along(s, z, y));
    }
}

/* A band's codes: its values, or without those the one other code, where it has residuals; else the
 * background. */
static const uint16_t *show_background(Decoder *d, const uint16_t *values, int64_t rows) {
    const Words background = same_words(d->head.background);
    const int64_t groups = d->slices.groups, half = d->slices.half;
    const uint16_t *coded = d->masks.coded;
    uint16_t *shown = d->shown;
    for (int64_t start = 0; start < 2 * rows * half; start += half)
        for (int64_t at = start; at < start + groups * GROUP; coded++)
            for (int i = 0; i < GROUP; i += LANES, at += LANES)
                STORE(shown + at, SELECT(bits_to_lanes(*coded >> i),
                                         values ? load_words(values + at) : background ^ 1, background));
    return shown;
}

/* Returns the number of bits of fractions that were read, or CORRUPT. */
EXPORT sbc_fast_decode(const uint8_t *data, int64_t size, const Geometry *g, int64_t address,
                       const Mapping *mapping, const uint8_t *present, const uint8_t *extra,
                       int64_t extra_size, uint8_t *scratch) {
    Decoder d;
    Arena arena = {(uintptr_t)scratch, 0};
    lay_out(&d, &arena, g);
    if (!open_block(&d, data, size, g->depth * g->height, mapping->top)) return CORRUPT;
    Converter converter = {
        cursor_at(g, address, 0, 0), *mapping, present, (uint8_t *)extra, extra_size, 0, 0};
    int is_masked = d.head.mask != NO_MASK || present;
    d.slices.along = d.head.along;
    d.predictors->known = 0;
    d.next_flip = -1, d.is_flip_real = 0;
    if (is_masked) mark_columns(&d.masks, &d.slices, d.band_rows);
    if (present) d.masks.present_end = present + g->depth * g->height * g->width;

    for (int64_t z = 0; z < g->depth; z++)
        for (int64_t y = 0; y < g->height; y += d.band_rows) {
            int64_t rows = MIN(d.band_rows, g->height - y);
            const uint16_t *codes = row_of(&d.slices, z, y);
            if (is_masked) read_masks(&d, z, y, rows, converter.present);
            if (is_only_a_mask(&d.head, mapping->top)) {
                codes = show_background(&d, NULL, rows);
            } else {
                int has_gaps = is_masked && memcmp(d.masks.coded, d.masks.columns, 2 * rows * d.masks.words);
                d.ahead = prefetcher_at(&converter.cursor);
                decode_band(&d, z, y, y + rows, has_gaps ? d.masks.coded : NULL);
                if (has_gaps && d.head.holds && d.head.mask != NO_MASK)
                    codes = show_background(&d, codes, rows);
            }
            fast_store_rows(&converter, rows, codes, d.slices.half, d.spare);
        }
    for (int list = 0; list < LISTS; list++)
        if (!fast_is_read_whole(&d.lists[list])) return CORRUPT;
    return converter.bit;
}
