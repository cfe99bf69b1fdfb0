/* Decodes a block of the wavelet codec (spec/wavelet.md).
 *
 * It reads the tree, then each band's description from one substream and its runs from the other. A node is
 * transformed back as soon as both its halves are there.
 */
#include "wavelet_model.h"

enum { BAD_TREE = -1, BAD_BAND = -2, BAD_STREAM = -3 };

/* The shared coder's table of an entry for each slot would miss the cache: there are hundreds of tables.
 * Here a table has the entry of every 16th slot, then for each token the entry of the next one.
 * An entry is frequency << 19 | first slot << 7 | token. */
enum { SLOT_MASK = SLOTS - 1, TOKEN_MASK = TOKENS - 1 };
enum { COARSE = SLOTS / 16, ROW = COARSE + TOKENS };

INLINE int get_token(rans_decoder *d, int table) {
    const uint32_t *row = d->entries + table * ROW;
    uint32_t slot = d->state[0] & SLOT_MASK, entry = row[slot >> 4];
    while (slot - (entry >> 7 & SLOT_MASK) >= entry >> 19) entry = row[COARSE + (entry & TOKEN_MASK)];
    d->state[0] = rans_refill_one(d, (entry >> 19) * (d->state[0] >> PRECISION) + slot - (entry >> 7 & SLOT_MASK));
    return entry & TOKEN_MASK;
}

/* For a stream of one state, which the lanes use in turn. */
INLINE i32x8 get_in_turn(rans_decoder *d, i32x8 table) {
    i32x8 tokens = {0};
#pragma GCC unroll 1
    for (int i = 0; i < 8; i++)
        if (table[i] != IDLE_TABLE) tokens[i] = get_token(d, table[i]);
    return tokens;
}

/* `state` is the first of the run's eight. A stream that `is_narrow` has only one. */
INLINE i32x8 get_tokens(rans_decoder *d, int is_narrow, uint32_t *state, i32x8 table) {
    if (is_narrow) return get_in_turn(d, table);
    u32x8 x = LOAD(u32x8, state);
    i32x8 slot = (i32x8)x & SLOT_MASK, row = multiply_small(table, ALL(ROW));
    u32x8 entry = gather32(d->entries, row + (slot >> 4));
    i32x8 offset = slot - (i32x8)(entry >> 7 & SLOT_MASK), within = GREATER((i32x8)(entry >> 19), offset);
    /* Lanes whose slot lies beyond their entry's go on to the next token. */
    while (__builtin_expect(mask_bits(within) != 255, 0)) {
        entry = SELECT(within, entry, gather32(d->entries, ~within & (row + COARSE + (i32x8)(entry & TOKEN_MASK))));
        offset = slot - (i32x8)(entry >> 7 & SLOT_MASK), within = GREATER((i32x8)(entry >> 19), offset);
    }
    STORE(state, rans_refill(d, (entry >> 19) * (x >> PRECISION) + (u32x8)offset));
    return (i32x8)entry & TOKEN_MASK;
}

/* These tables have two tokens, and so need no looking up. */
INLINE i32x8 get_signs(rans_decoder *d, int is_narrow, uint32_t *state, i32x8 skew, i32x8 present) {
    if (is_narrow) return -get_in_turn(d, SELECT(present, SIGN_TABLES + MAX_SKEW + skew, ALL(IDLE_TABLE)));
    u32x8 x = LOAD(u32x8, state);
    /* Where there is no sign, + has all the slots. */
    i32x8 minus = present & (SLOTS / 2 - SLOTS / 32 * skew), beyond = ((i32x8)x | -SLOTS) + minus;
    i32x8 positive = beyond >> 31;
    u32x8 share = (u32x8)minus * (x >> PRECISION);
    STORE(state, rans_refill(d, SELECT(positive, x - share, share + (u32x8)beyond)));
    return ~positive;
}

INLINE i32x8 get_escaped(rans_decoder *d, int group, i32x8 escaped, int *bad) {
    i32x8 length = rans_get_bits(d, group, escaped & LENGTH_BITS);
    *bad |= any32(GREATER(length, MAX_LENGTH));
    length = min32(length, ALL(MAX_LENGTH)); /* so that no multiple overflows before the band is refused */
    i32x8 low = rans_get_bits(d, group, min32(length, ALL(16)));
    i32x8 high = rans_get_bits(d, group, max32(length - 16, ALL(0)));
    return (i32x8)power_of_2(length) | high << 16 | low;
}

/* Turns the notes of some runs into their multiples: for each, it reads the tokens, raw bits, escapes and signs.
 * The loop does nothing else, so that the processor can work on several runs at once. Nonzero if they are bad. */
INLINE int get_runs(memory *m, rans_decoder *coder, int is_narrow, int trellis, int32_t *notes, int64_t count) {
    rans_decoder d = RANS_BORROW_DECODER(coder);
    const trellis_code code = TRELLISES[trellis];
    int bad = 0;
    d.precision = PRECISION;
    for (int64_t run = m->runs, end = run + count; run < end; run++, notes += 8) {
        int group = run & (GROUPS - 1);
        uint32_t *states = d.state + (8 * group & (d.states - 1));
        i32x8 note = AT(notes), state = m->state[group], raw_bits = noted_raw_bits(note);
        i32x8 live = GREATER(IDLE_TABLE, noted_table(note)), odd = -(state & 1) & live;
        i32x8 index = get_tokens(&d, is_narrow, states, noted_table(note) + (odd & LEVELS));
        i32x8 escaped = EQUAL(index, ESCAPE);
        if (__builtin_expect(any32(raw_bits | escaped), 0)) {
            index = (i32x8)shift_left32((u32x8)index, raw_bits) | rans_get_bits(&d, group, raw_bits & ~escaped);
            if (any32(escaped)) index = SELECT(escaped, get_escaped(&d, group, escaped, &bad), index);
        }
        m->state[group] = next_state(code, state, index, live);
        i32x8 present = GREATER(index, 0), negative = get_signs(&d, is_narrow, states, noted_skew(note), present);
        STORE(notes, ((2 * index + (odd & present)) ^ negative) - negative);
    }
    m->runs += count, coder->at = d.at;
    return bad;
}

static __attribute__((noinline)) int decode_runs(memory *m, rans_decoder *d, int trellis, int32_t *notes,
                                                 int64_t count) {
    return d->states == 1 ? get_runs(m, d, 1, trellis, notes, count) : get_runs(m, d, 0, trellis, notes, count);
}

/* Decodes the kept runs into `band`. A phase's runs need nothing of each other but the coder. Nonzero if it is bad. */
static int decode_band(memory *m, rans_decoder *d, const header *h, const node *n, const uint8_t *kept, recipe r,
                       leans l, int32_t *notes, int32_t *band) {
    const grid g = grid_of(n);
    const dequantizer q = dequantizer_of(h, n);
    int bad = 0;
    weights w[4];
    start_band(m, &g);
    for (int64_t slice = 0; slice < g.slices; slice++, band += g.height * g.width) {
        start_slice(m, n, &g, kept, slice);
        memory known = *m; /* a copy, which the compiler knows that no store can touch */
        EACH_PHASE(phase) {
            if (slice < 2) w[phase] = weights_of(&r, phase, slice == 0);
            int32_t *next = notes;
            EACH_RUN(run, known.lists, phase) {
                STORE(next, note_of(&known, g.pitch, &w[phase], r.setting[SHAPE], l, phase, run));
                next += 8;
            }
            bad |= decode_runs(m, d, h->trellis, notes, (next - notes) / 8);
            next = notes;
            EACH_RUN(run, known.lists, phase) {
                remember_run(&known, phase, run, cell_of(abs32(AT(next)), AT(next) >> 31));
                place_run(&q, band + run->at, AT(next));
                next += 8;
            }
        }
        end_slice(m, &g, slice);
    }
    end_band(m, n, &g);
    return bad;
}

/* Returns 0, or what was wrong. */
EXPORT sbc_wavelet_decode(uint8_t *scratch, const header *h, const uint32_t *entries, const uint8_t *bands,
                          int64_t bands_size, const uint8_t *stream, int64_t stream_size, const window *samples) {
    arena space = {scratch};
    node root = root_of(h), *nodes = TAKE(&space, node, MAX_NODES);
    uint8_t *tree = TAKE(&space, uint8_t, MAX_NODES), *kept = TAKE(&space, uint8_t, grid_of(&root).boxes);
    synthesis s = wavelet_synthesis(h, &space);
    memory m = memory_of(h, &space);
    int32_t *notes = TAKE(&space, int32_t, 8 * most_runs_of_phase(h));
    if (!scratch) return space.used;
    bit_stream bits = {bands, .size = 8 * bands_size};
    side_tree(&bits, h, tree);
    int count = bits.bad ? -1 : wavelet_nodes(h, tree, nodes);
    if (count < 0) return BAD_TREE;
    rans_decoder d;
    if (rans_start_decoder(&d, h->states, PRECISION, entries, stream, stream_size)) return BAD_STREAM;
    recipe r = FIRST_RECIPE;
    for (node *n = nodes; n < nodes + count; wavelet_restore(&s, n++)) {
        if (n->axis != LEAF) continue;
        leans l = {{0}};
        int coded = side_boxes(&bits, kept, grid_of(n).boxes);
        if (coded) side_recipe(&bits, &r, r), side_leans(&bits, &l);
        if (bits.bad) return BAD_BAND;
        int32_t *band = wavelet_start_band(&s, n, l);
        if (coded && decode_band(&m, &d, h, n, kept, r, l, notes, band)) return BAD_STREAM;
        wavelet_end_band(&s, n, l);
    }
    while (bits.at & 7) bits.bad |= code_bit(&bits, 0);
    if (bits.bad || bits.at != bits.size) return BAD_BAND;
    if (!rans_finished(&d)) return BAD_STREAM;
    wavelet_store(h, samples, s.buffer[0]);
    return 0;
}
