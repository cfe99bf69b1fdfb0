/* Decodes a block of the `fast` codec into the caller's samples. Any bytes are safe. */
#include "fast.h"

typedef struct {
    Head head;
    Slices slices;
    ListReader lists[LISTS];
    uint16_t *buffers[LISTS];
    uint16_t *backgrounds; /* the masks of the background in one slice */
    uint16_t *columns, *coded; /* masks of one row */
    uint16_t *codes;           /* one row, in its own order */
    int64_t next_flip;         /* counted from the start of the row */
    int is_flip_real;
} Decoder;

static void lay_out(Decoder *d, Arena *arena, const Geometry *g) {
    Slices *s = &d->slices;
    *s = reserve_slices(arena, g);
    for (int list = 0; list < LISTS; list++)
        d->buffers[list] = reserve(arena, 2 * reader_words(list == FLIPS ? 1 : s->counts[0]));
    d->backgrounds = reserve(arena, 4 * s->groups * g->height);
    d->columns = reserve(arena, 4 * s->groups);
    d->coded = reserve(arena, 4 * s->groups);
    d->codes = reserve(arena, 4 * s->half);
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
    if (head->mask > MASK_FROM_BEFORE || head->holds > 1 || head->along > 1 || head->background > top) return 0;
    int64_t starts[LISTS + 1] = {sizeof(Head) + (int64_t)head->models * sizeof(Model)};
    for (int list = 0; list < LISTS; list++)
        starts[list + 1] = starts[list] + (int64_t)head->lists[list].lines * LINE_BYTES + head->lists[list].unary_bytes;
    if (starts[LISTS] != size) return 0;
    const Model *models = (const Model *)(data + sizeof(Head));
    for (int64_t i = 0; i < head->models; i++) {
        int is_in_order = models[i].first_row < rows && (!i || models[i].first_row > models[i - 1].first_row);
        if (!is_in_order || !is_sound_model(&models[i])) return 0;
    }
    for (int list = 0; list < LISTS; list++)
        fast_start_reading(&d->lists[list], data + starts[list], head->lists[list], d->buffers[list],
                           list == FLIPS ? 1 : d->slices.counts[0]);
    return 1;
}

/* The row's mask of the background: that of an earlier row, with some bits flipped. */
INLINE const uint16_t *read_background(Decoder *d, int64_t z, int64_t y) {
    const Slices *s = &d->slices;
    int is_from_before = d->head.mask == MASK_FROM_BEFORE;
    int64_t words = 2 * s->groups, width = s->counts[0] + s->counts[1];
    uint16_t *mask = d->backgrounds + (is_from_before ? y * words : 0);
    if (!z && !y) memset(mask, 0, 2 * words);
    else if (!z && is_from_before) memcpy(mask, mask - words, 2 * words);
    int64_t place = d->next_flip, evens = s->counts[0], unused = s->groups * GROUP - evens;
    int is_real = d->is_flip_real;
    while (place < width) {
        if (is_real) {
            int64_t bit = place + (place >= evens ? unused : 0);
            mask[bit >> 4] ^= 1 << (bit & 15);
        }
        int gap = *take_symbols(&d->lists[FLIPS], 1);
        is_real = gap != LONG_GAP;
        place += gap + is_real;
    }
    d->next_flip = place - width, d->is_flip_real = is_real;
    return mask;
}

INLINE void decode_whole_half(const Predictor *given, uint16_t *half, int64_t count, const uint16_t *symbols) {
    const Predictor p = *given;
    for (const uint16_t *end = half + count; half < end; half += LANES, symbols += LANES)
        STORE(half, predict(&p, half) + unzigzag(load_words(symbols)));
}

INLINE void decode_masked_half(const Decoder *d, const Predictor *given, uint16_t *half, const uint16_t *coded,
                               const uint16_t *symbols) {
    const Predictor p = *given;
    const Words background = same_words(d->head.background), holds = same_words(-d->head.holds);
    for (const uint16_t *end = coded + d->slices.groups; coded < end; coded++)
        for (int i = 0; i < GROUP; i += LANES, half += LANES) {
            unsigned bits = part_of(*coded, i);
            Words values = SELECT(holds, load_words(half + p.base), background);
            if (bits) {
                values = SELECT(bits_to_lanes(bits), predict(&p, half) + unzigzag(spread_words(symbols, bits)), values);
                symbols += count_ones(bits);
            }
            STORE(half, values);
        }
}

/* The even pass of a row that is predicted along itself: each sample from the one before. */
static void decode_along(const Decoder *d, uint16_t *half, const uint16_t *coded, const uint16_t *symbols) {
    uint16_t value = 0;
    for (int64_t i = 0, count = d->slices.counts[0]; i < count; i++) {
        if (!coded || coded[i / GROUP] >> i % GROUP & 1) value += (*symbols >> 1) ^ -(*symbols & 1), symbols++;
        else if (!d->head.holds) value = d->head.background;
        half[i] = value;
    }
}

/* `coded` is the half's mask, and `count` the number of its ones. */
INLINE void decode_half(Decoder *d, const Predictor *p, uint16_t *half, int parity, int is_serial,
                        const uint16_t *coded, int64_t count) {
    int64_t all = d->slices.counts[parity];
    const uint16_t *symbols = take_symbols(&d->lists[EVEN + parity], count);
    if (is_serial) decode_along(d, half, count == all ? NULL : coded, symbols);
    else if (count == all) decode_whole_half(p, half, count, symbols);
    else decode_masked_half(d, p, half, coded, symbols);
    pad(half, all);
}

/* Puts the halves together. With `coded`, the other samples get the background's code. */
INLINE void join_halves(const Decoder *d, const uint16_t *row, const uint16_t *coded, int64_t top) {
    const Words background = same_words(d->head.background), tops = same_words(top);
    const int64_t groups = d->slices.groups, half = d->slices.half;
    uint16_t *codes = d->codes;
    for (int64_t i = 0; i < groups * GROUP; i += LANES) {
        Words even = least_words(load_words(row + i), tops), odd = least_words(load_words(row + half + i), tops);
        if (coded) {
            even = SELECT(bits_to_lanes(coded[i / GROUP] >> i % GROUP), even, background);
            odd = SELECT(bits_to_lanes(coded[groups + i / GROUP] >> i % GROUP), odd, background);
        }
        interleave(codes + 2 * i, even, odd);
    }
}

/* Leaves the row's codes in `d->codes`. */
INLINE void decode_row(Decoder *d, const Predictor predictors[2], uint16_t *row, int64_t z, int64_t y,
                       const uint8_t *present, int64_t top) {
    const Slices *s = &d->slices;
    int64_t counts[2] = {s->counts[0], s->counts[1]};
    uint16_t *coded = d->coded;
    int is_masked = d->head.mask != NO_MASK || present;
    if (is_masked) {
        const uint16_t *background = d->head.mask == NO_MASK ? NULL : read_background(d, z, y);
        for (int64_t i = 0; i < 2 * s->groups; i++) coded[i] = d->columns[i] & ~(background ? background[i] : 0);
        if (present) keep_present(s, coded, present, (uint8_t *)d->codes);
        if (is_only_a_mask(&d->head, top)) return join_halves(d, d->slices.words, coded, top);
        counts[0] = counts[1] = 0;
        for (int64_t i = 0; i < s->groups; i++)
            counts[0] += count_ones(coded[i]), counts[1] += count_ones(coded[s->groups + i]);
    }
    decode_half(d, &predictors[0], row, 0, is_along(s, z, y), coded, counts[0]);
    decode_half(d, &predictors[1], row + s->half, 1, 0, coded + s->groups, counts[1]);
    if (d->head.holds && counts[0] + counts[1] < s->counts[0] + s->counts[1]) join_halves(d, row, coded, top);
    else join_halves(d, row, NULL, top);
}

/* Returns the number of bits of fractions that were read, or CORRUPT. */
EXPORT sbc_fast_decode(const uint8_t *data, int64_t size, const Geometry *g, int64_t address,
                       const Mapping *mapping, const uint8_t *present, const uint8_t *extra, int64_t extra_size,
                       uint8_t *scratch) {
    Decoder d;
    Arena arena = {(uintptr_t)scratch, 0};
    lay_out(&d, &arena, g);
    if (!open_block(&d, data, size, g->depth * g->height, mapping->top)) return CORRUPT;
    Converter converter = {g, *mapping, (char *)(intptr_t)address, present, (uint8_t *)extra, extra_size, 0, 0};
    Slices *s = &d.slices;
    s->along = d.head.along;
    mark_columns(s, d.columns);
    d.next_flip = -1, d.is_flip_real = 0;
    if (is_only_a_mask(&d.head, mapping->top)) /* one row of the other code stands for all */
        for (int64_t i = 0; i < 2 * s->half; i++) s->words[i] = 1 - d.head.background;

    static const Model no_model;
    const Model *model = &no_model, *next = (const Model *)(data + sizeof(Head)), *end = next + d.head.models;
    Predictor predictors[2];
    Walk walk = start_walk(converter.samples, g);
    for (int64_t z = 0; z < g->depth; z++) {
        uint16_t *row = row_of(s, z, 0);
        for (int64_t y = 0; y < g->height; y++, row += 2 * s->half) {
            int is_new = next < end && next->first_row == z * g->height + y;
            if (is_new) model = next++;
            if (is_new || needs_aiming(s, y))
                for (int parity = 0; parity < 2; parity++) aim(&predictors[parity], &model->filters[parity], s, z, y, parity);
            decode_row(&d, predictors, row, z, y, present, mapping->top);
            fast_store_codes(&converter, take_row(&walk, g), g->width, present, d.codes);
            if (present) present += g->width;
        }
    }
    for (int list = 0; list < LISTS; list++)
        if (!fast_is_read_whole(&d.lists[list])) return CORRUPT;
    return converter.bit;
}
