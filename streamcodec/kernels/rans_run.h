/* Runs of symbols under 2**23, each a token and raw bits (spec/entropy.md, "Runs").
 *
 * The raw bits that fit beside the token share its refill, so most runs take a single pass over the
 * states. Lanes `begin` up to `end` are whole groups of eight; lane i uses state i % states.
 */
#ifndef SBC_RANS_RUN_H
#define SBC_RANS_RUN_H

#include "rans.h"

/* A token tells a symbol's length and this many bits after its leading one. */
enum { RUN_MANTISSA = 2, SYMBOL_BITS = 24, SYMBOL_MASK = (1 << SYMBOL_BITS) - 1 };

INLINE i32x8 raw_bits_of(i32x8 symbol) { return max_small(log2_32(symbol) - RUN_MANTISSA, (i32x8){0}); }

/* From 4 on, a token is the top of the symbol as a float. Below that it is the symbol. */
INLINE i32x8 token_of(i32x8 symbol) {
    i32x8 top = ((i32x8)CONVERT(f32x8, symbol) >> (23 - RUN_MANTISSA)) - (128 << RUN_MANTISSA);
    return max_small(top, symbol & ((1 << RUN_MANTISSA) - 1));
}

/* Takes a token and its first raw bits from `x`. Gives the symbol so far, and above it the bits to come. */
INLINE u32x8 take_symbols(u32x8 *x, u32x8 entry, int precision) {
    i32x8 token = (i32x8)entry & 255, count = max_small((token >> RUN_MANTISSA) - 1, (i32x8){0});
    i32x8 now = min_small(count, SPLAT(i32x8, 16 - precision)), unit = (i32x8)power_of_2(now);
    u32x8 whole = ((entry >> 20) + 1) * (*x >> precision) + (entry >> 8 & 4095);
    *x = shift_right32(whole, now);
    return (u32x8)(multiply_small(token - (count << RUN_MANTISSA), unit) + ((i32x8)whole & (unit - 1)) +
                   ((count - now) << SYMBOL_BITS));
}

/* Whether the stream is known to hold a word for each lane of a batch. */
enum { NEAR_THE_END, HAS_WORDS };

/* Turns a batch's entries into what take_symbols gives. Returns the or of them all. */
INLINE u32x8 take_batch(rans_decoder *d, uint32_t *state, int32_t *entries, int64_t length, int has_words) {
    u32x8 seen = {0};
    for (int64_t i = 0; i < length; i += 8) {
        u32x8 x = LOAD(u32x8, state + i), symbol = take_symbols(&x, LOAD(u32x8, entries + i), d->precision);
        STORE(state + i, has_words ? rans_refill_freely(d, x) : rans_refill(d, x));
        STORE(entries + i, symbol);
        seen |= symbol;
    }
    return seen;
}

/* Turns the lanes' contexts into symbols. It first looks up all it can, to keep many loads in flight. */
INLINE void rans_get_run(rans_decoder *d, int begin, int end, int32_t *lanes) {
    REQUIRE(begin % 8 == 0 && end % 8 == 0);
    const int slots = (1 << d->precision) - 1;
    u32x8 seen = {0};
    /* One state serves the lanes in turn; more serve a batch of lanes at once. */
    for (int i = begin; i < end && d->states == 1; i++) {
        u32x8 x = {*d->state}, entry = {d->entries[lanes[i] << d->precision | (x[0] & slots)]};
        seen[0] |= lanes[i] = take_symbols(&x, entry, d->precision)[0];
        *d->state = rans_refill_one(d, x[0]);
    }
    for (int64_t start = begin, length; start < end && d->states > 1; start += length) {
        uint32_t *state = d->state + (start & (d->states - 1));
        int32_t *batch = lanes + start;
        length = MIN(end - start, d->state + d->states - state);
        for (int64_t i = 0; i < length; i += 8)
            STORE(batch + i, LOAD(i32x8, batch + i) << d->precision | (LOAD(i32x8, state + i) & slots));
        for (int64_t i = 0; i < length; i += 8) STORE(batch + i, look_up32(d->entries, batch + i));
        seen |= d->at + 2 * length <= d->size ? take_batch(d, state, batch, length, HAS_WORDS)
                                              : take_batch(d, state, batch, length, NEAR_THE_END);
    }
    /* A second pass takes the raw bits that did not fit beside their tokens. */
    if (!any32((i32x8)(seen >> SYMBOL_BITS))) return;
    for (int64_t i = begin; i < end; i += 8) {
        i32x8 symbol = LOAD(i32x8, lanes + i), count = symbol >> SYMBOL_BITS;
        STORE(lanes + i, shift_left32((u32x8)symbol & SYMBOL_MASK, count) | (u32x8)rans_get_bits(d, i >> 3, count));
    }
}

/* context * tokens + token, of lanes that hold a context above a symbol. */
INLINE i32x8 run_index(u32x8 lanes, int tokens) {
    return multiply_small((i32x8)(lanes >> SYMBOL_BITS), SPLAT(i32x8, tokens)) + token_of((i32x8)lanes & SYMBOL_MASK);
}

/* `lanes`, `entries` and `counts` start at lane `begin`; the last two are scratch. */
INLINE void rans_put_run(rans_encoder *e, int begin, int end, const uint32_t *lanes, int tokens,
                         int32_t *entries, int32_t *counts) {
    REQUIRE(begin % 8 == 0 && end % 8 == 0);
    const i32x8 zero = {0}, room = zero + 16 - e->precision;
    int64_t length = end - begin;
    i32x8 most = zero;
    for (int64_t i = 0; i < length; i += 8) {
        i32x8 count = raw_bits_of(LOAD(i32x8, lanes + i) & SYMBOL_MASK);
        STORE(entries + i, run_index(LOAD(u32x8, lanes + i), tokens));
        STORE(counts + i, count);
        most = max_small(most, count);
    }
    for (int64_t i = 0; i < length; i += 8) STORE(entries + i, look_up32(e->entries, entries + i));
    /* The decoder's passes in reverse: the raw bits that do not fit beside their tokens, then the rest. */
    for (int64_t i = any32(GREATER(most, room)) ? length - 8 : -1; i >= 0; i -= 8) {
        i32x8 later = max_small(LOAD(i32x8, counts + i) - room, zero);
        rans_put_bits(e, (begin + i) >> 3, low_bits32(LOAD(i32x8, lanes + i), later), later);
    }
    for (int64_t i = length - 8; i >= 0; i -= 8) {
        i32x8 count = LOAD(i32x8, counts + i), now = min_small(count, room);
        u32x8 bits = (u32x8)low_bits32(shift_right24(LOAD(i32x8, lanes + i) & SYMBOL_MASK, count - now), now);
        u32x8 entry = LOAD(u32x8, entries + i);
        i32x8 shift = room + 16 - now;
        for (int k = 7; k >= 0 && e->states == 1; k--) {
            uint32_t x =
                rans_spill_one(e, *e->state, *e->state >> shift[k] >= entry[k] >> 16) << now[k] | bits[k];
            *e->state = rans_add_entry(e, x, entry[k]);
        }
        if (e->states == 1) continue;
        uint32_t *state = e->state + ((begin + i) & (e->states - 1));
        u32x8 x = LOAD(u32x8, state);
        x = rans_spill(e, x, ~GREATER((i32x8)(entry >> 16), shift_right24((i32x8)(x >> 8), shift - 8)));
        STORE(state, rans_add_entries(e, shift_left32(x, now) | bits, entry));
    }
}

#endif
