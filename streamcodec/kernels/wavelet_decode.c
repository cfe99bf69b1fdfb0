/* Decodes a block of the wavelet codec (spec/wavelet.md). */
#include "wavelet_model.h"

enum { BAD_TREE = -1, BAD_BAND = -2, BAD_STREAM = -3 };

/* A step of the entropy coder whose tables have two tokens, and so need no looking up. */
INLINE i32x8 get_signs(rans_decoder *d, int group, i32x8 skew, i32x8 present) {
    if (d->states == 1) return -rans_get_tokens(d, 0, SELECT(present, SIGN_TABLES + MAX_SKEW + skew, ALL(IDLE_TABLE)));
    uint32_t *state = d->state + (8 * group & (d->states - 1));
    u32x8 x = LOAD(u32x8, state);
    i32x8 slot = (i32x8)x & 4095, plus = SELECT(present, 2048 + 128 * skew, ALL(4096)), negative = slot >= plus;
    u32x8 frequency = (u32x8)SELECT(negative, 4096 - plus, plus);
    STORE(state, rans_refill(d, frequency * (x >> PRECISION) + (u32x8)(slot - (negative & plus))));
    return negative;
}

INLINE i32x8 get_escaped(rans_decoder *d, int group, i32x8 escaped, int *bad) {
    i32x8 length = rans_get_bits(d, group, escaped & 5);
    *bad |= any32(length > 23);
    i32x8 low = rans_get_bits(d, group, min32(length, ALL(16)));
    i32x8 high = rans_get_bits(d, group, max32(length - 16, ALL(0)));
    return (i32x8)(SPLAT(u32x8, 1) << (u32x8)length) | high << 16 | low;
}

static int decode_band(memory *kept_memory, rans_decoder *coder, const header *h, const node *n, const uint8_t *kept,
                       recipe r, int32_t *band) {
    /* Copies, which the compiler knows that no store can touch. */
    memory m = *kept_memory;
    rans_decoder d = RANS_BORROW_DECODER(coder);
    const grid g = grid_of(n);
    const dequantizer q = dequantizer_of(h, n);
    int bad = 0, trellis = h->trellis;
    weights w[4];
    d.precision = PRECISION;
    EACH_MODELLED_RUN(m, n, g, kept, trellis, if (slice < 2) w[phase] = weights_of(&r, phase, slice == 0), {
        i32x8 level = level_of(activity_of(&w[phase], c.size)) & live, raw_bits = raw_bits_of(level);
        index = rans_get_tokens(&d, group, SELECT(live, table_of(r.setting[SHAPE], odd, level, raw_bits), ALL(IDLE_TABLE)));
        i32x8 escaped = index == ESCAPE;
        if (any32(raw_bits | escaped)) {
            index = index << raw_bits | rans_get_bits(&d, group, raw_bits & ~escaped);
            if (any32(escaped)) index = SELECT(escaped, get_escaped(&d, group, escaped, &bad), index);
        }
        negative = get_signs(&d, group, skew_of(&r, &c), index > 0);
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
    side bits = {bands, .size = 8 * bands_size};
    side_tree(&bits, h, tree);
    int count = bits.bad ? -1 : wavelet_nodes(h, tree, nodes);
    if (count < 0) return BAD_TREE;
    rans_decoder d;
    if (rans_start_decoder(&d, h->states, PRECISION, entries, stream, stream_size)) return BAD_STREAM;
    recipe r = FIRST_RECIPE;
    for (node *n = nodes; n < nodes + count; wavelet_restore(&s, n++)) {
        if (n->axis != LEAF) continue;
        int32_t *band = memset(band_of(&s, n), 0, n->size * sizeof *band);
        int coded = side_boxes(&bits, kept, grid_of(n).boxes);
        if (coded) side_recipe(&bits, &r, r);
        if (bits.bad) return BAD_BAND;
        if (coded && decode_band(&m, &d, h, n, kept, r, band)) return BAD_STREAM;
    }
    while (bits.at & 7) bits.bad |= side_bit(&bits, 0);
    if (bits.bad || bits.at != bits.size) return BAD_BAND;
    if (!rans_finished(&d)) return BAD_STREAM;
    wavelet_samples(&s, samples);
    return 0;
}

/* Fills the entropy coder's two kinds of table from the frequencies. Either may be null. */
EXPORT sbc_wavelet_tables(uint16_t *frequency, uint32_t *encoding, uint32_t *decoding) {
    rans_tables tables = {IDLE_TABLE, TOKENS, PRECISION, frequency};
    if (encoding) rans_encoding_table(tables, encoding);
    if (decoding) rans_decoding_table(tables, decoding);
    return 0;
}
