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

INLINE i32x8 get_tokens(rans_decoder *d, int group, i32x8 table) {
    if (d->states == 1) return get_in_turn(d, table);
    uint32_t *state = d->state + (8 * group & (d->states - 1));
    u32x8 x = LOAD(u32x8, state);
    i32x8 slot = (i32x8)x & SLOT_MASK, row = multiply_small(table, ALL(ROW)), offset;
    u32x8 entry = gather32(d->entries, row + (slot >> 4));
    /* Lanes whose slot lies beyond their entry's go on to the next token. */
    for (;;) {
        offset = slot - (i32x8)(entry >> 7 & SLOT_MASK);
        i32x8 beyond = ~GREATER((i32x8)(entry >> 19), offset);
        if (__builtin_expect(!any32(beyond), 1)) break;
        entry = SELECT(beyond, gather32(d->entries, beyond & (row + COARSE + (i32x8)(entry & TOKEN_MASK))), entry);
    }
    STORE(state, rans_refill(d, (entry >> 19) * (x >> PRECISION) + (u32x8)offset));
    return (i32x8)entry & TOKEN_MASK;
}

/* These tables have two tokens, and so need no looking up. */
INLINE i32x8 get_signs(rans_decoder *d, int group, i32x8 skew, i32x8 present) {
    if (d->states == 1) return -get_in_turn(d, SELECT(present, SIGN_TABLES + MAX_SKEW + skew, ALL(IDLE_TABLE)));
    uint32_t *state = d->state + (8 * group & (d->states - 1));
    u32x8 x = LOAD(u32x8, state);
    i32x8 slot = (i32x8)x & SLOT_MASK, plus = SELECT(present, SLOTS / 2 + SLOTS / 32 * skew, ALL(SLOTS));
    i32x8 negative = ~GREATER(plus, slot);
    u32x8 frequency = (u32x8)SELECT(negative, SLOTS - plus, plus);
    STORE(state, rans_refill(d, frequency * (x >> PRECISION) + (u32x8)(slot - (negative & plus))));
    return negative;
}

INLINE i32x8 get_escaped(rans_decoder *d, int group, i32x8 escaped, int *bad) {
    i32x8 length = rans_get_bits(d, group, escaped & LENGTH_BITS);
    *bad |= any32(GREATER(length, MAX_LENGTH));
    i32x8 low = rans_get_bits(d, group, min32(length, ALL(16)));
    i32x8 high = rans_get_bits(d, group, max32(length - 16, ALL(0)));
    return (i32x8)power_of_2(length) | high << 16 | low;
}

/* Decodes the kept runs into `band`: for each, the tokens, raw bits, escapes and signs. Nonzero if it is bad. */
static int decode_band(memory *kept_memory, rans_decoder *coder, const header *h, const node *n, const uint8_t *kept,
                       recipe r, leans l, int32_t *band) {
    /* Copies, which the compiler knows that no store can touch. */
    memory m = *kept_memory;
    rans_decoder d = RANS_BORROW_DECODER(coder);
    const grid g = grid_of(n);
    const dequantizer q = dequantizer_of(h, n);
    int bad = 0, trellis = h->trellis;
    weights w[4];
    d.precision = PRECISION;
    EACH_MODELLED_RUN(m, n, g, kept, l, trellis, if (slice < 2) w[phase] = weights_of(&r, phase, slice == 0), {
        i32x8 level = level_of(activity_of(&w[phase], c.size)) & live, raw_bits = raw_bits_of(level);
        index = get_tokens(&d, group, SELECT(live, table_of(r.setting[SHAPE], odd, level, raw_bits), ALL(IDLE_TABLE)));
        i32x8 escaped = EQUAL(index, ESCAPE);
        if (any32(raw_bits | escaped)) {
            index = (i32x8)shift_left32((u32x8)index, raw_bits) | rans_get_bits(&d, group, raw_bits & ~escaped);
            if (any32(escaped)) index = SELECT(escaped, get_escaped(&d, group, escaped, &bad), index);
        }
        negative = get_signs(&d, group, c.skew, GREATER(index, 0));
        place_run(&q, band + at, size_at(index, odd), negative);
    })
    end_band(&m, n, &g);
    *kept_memory = m, coder->at = d.at;
    return bad;
}

/* Returns 0, or what was wrong. */
EXPORT sbc_wavelet_decode(uint8_t *scratch, const header *h, const uint32_t *entries, const uint8_t *bands,
                          int64_t bands_size, const uint8_t *stream, int64_t stream_size, void *samples) {
    arena space = {scratch};
    node root = root_of(h), *nodes = TAKE(&space, node, MAX_NODES);
    uint8_t *tree = TAKE(&space, uint8_t, MAX_NODES), *kept = TAKE(&space, uint8_t, grid_of(&root).boxes);
    synthesis s = wavelet_synthesis(h, &space);
    memory m = memory_of(h, &space);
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
        if (coded && decode_band(&m, &d, h, n, kept, r, l, band)) return BAD_STREAM;
        wavelet_end_band(&s, n, l);
    }
    while (bits.at & 7) bits.bad |= code_bit(&bits, 0);
    if (bits.bad || bits.at != bits.size) return BAD_BAND;
    if (!rans_finished(&d)) return BAD_STREAM;
    wavelet_samples(&s, samples);
    return 0;
}
