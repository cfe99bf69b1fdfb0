/* Walks the learned codec's wavefront: to collect examples for the training, to encode, or to decode.
 *
 * Each call takes some steps and returns, so that the caller can be interrupted. Samples are int32, and
 * negative where they are missing.
 */
#include "learned_wave.h"

enum { COLLECTING, ENCODING, DECODING };
enum { STATE_BITS = 32, FLAG_BITS = 16, STATE_BYTES = LANES * 8 };

/* A value's slots, with the number of the state that codes it. */
typedef struct {
    uint64_t start : PRECISION, size_less_1 : PRECISION, lane : 4;
} symbol;

/* `data` holds examples, symbols or the stream. `room` counts those examples, or the stream's bytes. */
typedef struct {
    int32_t *samples;
    uint8_t *data;
    int64_t room;
} job;

#define FOR_LANES(lane, mask) \
    for (int lane = 0; lane < LANES; lane++) \
        if (LANE(mask, lane))
#define LANE(halves, lane) ((int32_t *)(halves))[lane]

INLINE void locate(wave *w, group *g, const job *j, int mode) {
    const learned_block *b = &w->b;
    FOR_HALVES(h) {
        int y = g->y + 8 * h;
        i32x8 x = LOAD(i32x8, w->x + y), z = LOAD(i32x8, w->z + y), plane = LOAD(i32x8, w->plane + y);
        i32x8 row = rows_of(g->y, h), slice = plane * (int32_t)b->depth + z;
        g->x[h] = x, g->z[h] = z, g->plane[h] = plane;
        g->is_inside[h] = (x >= 0) & (x < (int32_t)b->width) & (row < (int32_t)b->height) & (plane < (int32_t)b->planes);
        g->at[h] = ((slice * (int32_t)b->height + row) * (int32_t)b->width + x) & g->is_inside[h];
        g->sample[h] = (i32x8){0};
        if (mode != DECODING || b->has_missing)
            g->sample[h] = (i32x8)look_up32((const uint32_t *)j->samples, (const int32_t *)(g->at + h));
        g->is_coded[h] = g->is_inside[h] & (g->sample[h] >= 0);
        g->sample[h] &= g->is_coded[h];

        i32x8 ends_row = x == (int32_t)b->width + PAD - 1, ends_plane = ends_row & (z == (int32_t)b->depth - 1);
        STORE(w->x + y, SELECT(ends_row, SPLAT(i32x8, -PAD), x + 1));
        STORE(w->z + y, (z - ends_row) & ~ends_plane);
        STORE(w->plane + y, plane - ends_plane);
    }
}

/* Takes a symbol out of a state. Past the stream's end it reads the last word again, and the caller fails. */
INLINE void advance_state(wave *w, const job *j, int64_t *done, int lane, uint32_t start, uint32_t size) {
    uint64_t state = w->states[lane];
    state = size * (state >> PRECISION) + (state & ((1 << PRECISION) - 1)) - start;
    uint64_t is_low = state >> STATE_BITS == 0, word = LOAD(uint32_t, j->data + MIN(*done, j->room - 4));
    w->states[lane] = state << (32 * is_low) | (word & -is_low);
    *done += 4 * is_low;
}

INLINE void put_symbol(wave *w, const job *j, int lane, uint32_t start, uint32_t end) {
    ((symbol *)j->data)[w->done++] = (symbol){start, end - start - 1, lane};
}

INLINE int is_quiet(const wave *w, const group *g) {
    float background = 16.0f * w->alphabet.background;
    i32x8 differs = {0};
    FOR_HALVES(h) {
#define DIFFERS(tap) (look(w, g, tap, h) != background)
        i32x8 earlier = (DIFFERS(BEHIND) | DIFFERS(BEYOND)) & (g->z[h] != 0);
        differs |= (DIFFERS(WEST) | DIFFERS(NORTH) | DIFFERS(NORTH_EAST) | earlier) & g->is_coded[h];
    }
    return !any32(differs);
}

/* Codes whether a quiet group is all background. */
INLINE int code_blank(wave *w, const group *g, const job *j, int mode) {
    int64_t share = ((2 * w->blanks[0] + 1) << FLAG_BITS) / (2 * (w->blanks[0] + w->blanks[1]) + 2);
    uint32_t split = MAX(share, 1) << (PRECISION - FLAG_BITS);
    i32x8 differs = {0};
    FOR_HALVES(h) differs |= (g->sample[h] != w->alphabet.background) & g->is_coded[h];
    int is_blank = mode == DECODING ? (w->states[0] & ((1 << PRECISION) - 1)) >= split : !any32(differs);
    uint32_t start = is_blank ? split : 0, end = is_blank ? 1 << PRECISION : split;
    if (mode == ENCODING) put_symbol(w, j, 0, start, end);
    if (mode == DECODING) advance_state(w, j, &w->done, 0, start, end - start);
    w->blanks[is_blank]++;
    return is_blank;
}

/* Keeps an even sample of the groups, by reservoir sampling. */
INLINE void collect(wave *w, const group *g, const job *j) {
    const float endless = 1e9f;
    int64_t number = w->done < j->room ? w->done : random_below(&w->seed, w->done + 1);
    w->done++;
    if (number >= j->room) return;
    example *e = (example *)((uint8_t *)aligned(j->data) + number * example_bytes(w->b.inputs));
    FOR_HALVES(h) {
        f32x8 error = (TO_FLOAT(16 * g->sample[h]) - g->prediction[h]) / g->scale[h];
        /* A much narrower bin's probability would drown in rounding. */
        f32x8 half_bin = max_float(8 / g->scale[h], splat_float(1.0f / 64));
        e->below[h] = select_float(g->sample[h] == 0, splat_float(-endless), error - half_bin);
        e->above[h] = select_float(g->sample[h] == w->alphabet.top, splat_float(endless), error + half_bin);
    }
    e->is_coded = narrow(g->is_coded);
    e->is_background = NARROW(g->sample[h] == w->alphabet.background);
    wave_inputs(w, g, (u16x16 *)(e + 1));
}

INLINE void code_samples(wave *w, group *g, const job *j, int mode) {
    u16x16 pairs[MAX_INPUTS / 2];
    i16x16 hidden[MAX_HIDDEN];
    i32x8 outputs[OUTPUTS][HALVES], slot[HALVES];
    mixture m[HALVES];
    interval found[HALVES];
    if (mode == DECODING)
        for (int lane = 0; lane < LANES; lane++) LANE(slot, lane) = w->states[lane] & ((1 << PRECISION) - 1);
    wave_inputs(w, g, pairs);
    run_network(&w->network, pairs, hidden, outputs);
    FOR_HALVES(h) m[h] = mixture_of(w->alphabet, outputs, h, g->prediction[h], g->scale[h]);
    if (mode == DECODING)
        find_values(w->alphabet, m, slot, g->is_coded, g->sample, found);
    else
        FOR_HALVES(h) found[h] = interval_of(w->alphabet, m + h, g->sample[h]);
    i32x8 start[HALVES] = {found[0].start, found[1].start}, end[HALVES] = {found[0].end, found[1].end};
    int64_t done = w->done;
    FOR_LANES(lane, g->is_coded) {
        if (mode == ENCODING)
            put_symbol(w, j, lane, LANE(start, lane), LANE(end, lane));
        else
            advance_state(w, j, &done, lane, LANE(start, lane), LANE(end, lane) - LANE(start, lane));
    }
    if (mode == DECODING) w->done = done;
}

/* Writes the group's positions, with the padding, into every ring. */
INLINE void keep(wave *w, const group *g, int is_blank) {
    FOR_HALVES(h) {
        f32x8 kept[RINGS] = {{0}};
        if (is_blank) {
            kept[VALUES] = splat_float(16.0f * w->alphabet.background);
        } else {
            f32x8 value = TO_FLOAT(16 * g->sample[h]);
            f32x8 size = select_float(g->is_coded[h], abs_float(value - g->prediction[h]), g->spread[h]);
            f32x8 broad = look(w, g, WEST + BROAD_SIZES, h) + look(w, g, NORTH_EAST + BROAD_SIZES, h);
            kept[RESIDUALS] = float_or_zero(g->is_coded[h], value - g->filtered[h]);
            kept[ERRORS] = float_or_zero(g->is_coded[h], value - g->prediction[h]);
            kept[SIZES] = truncated((size + g->spread[h]) * 0.5f);
            kept[BROAD_SIZES] = truncated((7 * broad + (size + size)) * (1.0f / 16) + 0.5f);
            if (w->b.has_missing) {
                f32x8 west = look(w, g, WEST, h), north = look(w, g, NORTH, h);
                f32x8 guess = max_float(truncated(g->filtered[h]), min_float(west, north));
                value = select_float(g->is_coded[h], value, min_float(guess, max_float(west, north)));
            }
            kept[VALUES] = value;
        }
        f32x8 mean = float_or_zero(g->z[h] != 0, look(w, g, MEAN_BEHIND, h));
        kept[MEANS] = mean + truncated((kept[VALUES] - mean) / TO_FLOAT(clamp32(g->z[h] + 1, 1, w->b.memory)));
        if (any32(~g->is_inside[h]))
            for (int r = 0; r < PADDED_RINGS; r++) {
                f32x8 padding = select_float(g->x[h] < 0, look(w, g, NORTH_EAST + r, h), look(w, g, WEST + r, h));
                kept[r] = select_float(g->is_inside[h], kept[r], float_or_zero(g->x[h] >= -PAD, padding));
            }
        for (int r = 0; r < RINGS; r++) STORE(w->lines + w->place[r] + g->y + 8 * h, kept[r]);
    }
}

INLINE void code_group(wave *w, int y, const job *j, int mode) {
    group g;
    g.y = y;
    locate(w, &g, j, mode);
    int has_samples = any32(g.is_coded[0] | g.is_coded[1]);
    int is_blank = has_samples && w->alphabet.background >= 0 && is_quiet(w, &g) && code_blank(w, &g, j, mode);
    if (is_blank) {
        FOR_HALVES(h) g.sample[h] = SPLAT(i32x8, w->alphabet.background);
    } else {
        for (int k = 0; k < w->scouts; k++) __builtin_prefetch(w->lines + w->place[w->scout[k]] + w->stride + y + 8);
        wave_filter(w, &g);
        FOR_HALVES(h) g.prediction[h] = g.filtered[h];
    }
    if (has_samples && !is_blank) {
        wave_correct(w, &g);
        mode == COLLECTING ? collect(w, &g, j) : code_samples(w, &g, j, mode);
        wave_learn(w, &g);
    }
    keep(w, &g, is_blank);
    if (mode == DECODING) FOR_LANES(lane, g.is_coded) j->samples[LANE(g.at, lane)] = LANE(g.sample, lane);
}

/* Takes whole steps until it has been to `groups` groups. Returns how many steps are left. */
INLINE int64_t walk(wave *w, const job *j, int64_t groups, int mode) {
    while (w->t < w->steps && groups > 0) {
        int64_t first = MAX(0, w->t - w->length + 2) / (2 * LANES), last = MIN(w->groups - 1, w->t / (2 * LANES));
        for (int64_t number = last; number >= first; number--, groups--) code_group(w, number * LANES, j, mode);
        wave_finish_step(w);
    }
    return w->steps - w->t;
}

__attribute__((noinline)) static int64_t walk_in_mode(wave *w, job j, int64_t groups, int mode) {
    if (mode == COLLECTING) return walk(w, &j, groups, COLLECTING);
    return mode == ENCODING ? walk(w, &j, groups, ENCODING) : walk(w, &j, groups, DECODING);
}

static int64_t run(void *memory, job j, int64_t groups, int mode) {
    float_mode before = fix_float_mode();
    int64_t left = walk_in_mode(aligned(memory), j, groups, mode);
    restore_float_mode(before);
    return left;
}

EXPORT sbc_learned_example_bytes(int64_t inputs) { return example_bytes(inputs); }

/* `examples` has room for `room` of them, after 64 bytes for alignment. */
EXPORT sbc_learned_collect(void *memory, int32_t *samples, uint8_t *examples, int64_t room, int64_t groups) {
    return run(memory, (job){samples, examples, room}, groups, COLLECTING);
}

/* The examples offered, or the symbols made, so far. */
EXPORT sbc_learned_count(void *memory) { return ((wave *)aligned(memory))->done; }

/* `symbols` has 8 bytes for each sample and each group. */
EXPORT sbc_learned_encode(void *memory, int32_t *samples, uint8_t *symbols, int64_t groups) {
    return run(memory, (job){samples, symbols}, groups, ENCODING);
}

/* Codes the symbols, last first, into the end of their own array, which has STATE_BYTES more. No symbol gives
 * more than 4 bytes, so the stream never overtakes them. Returns where it starts. */
EXPORT sbc_learned_pack(uint8_t *symbols, int64_t count) {
    uint64_t states[LANES];
    int64_t at = count * sizeof(symbol) + STATE_BYTES;
    for (int lane = 0; lane < LANES; lane++) states[lane] = (uint64_t)1 << STATE_BITS;
    while (count--) {
        symbol s = LOAD(symbol, symbols + count * sizeof s);
        uint64_t state = states[s.lane], size = (uint64_t)s.size_less_1 + 1;
        uint64_t is_full = state >> (64 - PRECISION) >= size;
        STORE(symbols + at - 4, (uint32_t)state);
        at -= 4 * is_full, state >>= 32 * is_full;
        states[s.lane] = (state / size << PRECISION) + state % size + s.start;
    }
    memcpy(symbols + at - STATE_BYTES, states, STATE_BYTES);
    return at - STATE_BYTES;
}

/* Returns -1 for a bad stream. */
EXPORT sbc_learned_decode(void *memory, int32_t *samples, uint8_t *stream, int64_t size, int64_t groups) {
    wave *w = aligned(memory);
    if (w->t == 0) {
        if (size < STATE_BYTES) return -1;
        memcpy(w->states, stream, w->done = STATE_BYTES);
        for (int lane = 0; lane < LANES; lane++)
            if (w->states[lane] >> STATE_BITS == 0) return -1;
    }
    int64_t left = run(memory, (job){samples, stream, size}, groups, DECODING);
    for (int lane = 0; lane < LANES && !left; lane++)
        if (w->states[lane] != (uint64_t)1 << STATE_BITS) return -1;
    return w->done > size || (!left && w->done < size) ? -1 : left;
}
