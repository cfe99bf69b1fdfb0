/* Encodes runs of symbols, by the decoder's passes in reverse. */
#ifndef SBC_RANS_PUT_RUN_H
#define SBC_RANS_PUT_RUN_H

#include "rans_run.h"

/* The entries are those of rans_encoding_table. Their spare bits hold how many raw bits go beside the token. */
enum { NOW_SHIFT = 12, NOW_MASK = 15 };

INLINE void rans_run_encoding_table(rans_tables tables, uint32_t *entries) {
    rans_encoding_table(tables, entries);
    for (int c = 0; c <= tables.contexts; c++)
        for (int t = 0; t < tables.tokens; t++, entries++)
            *entries = (*entries & ~(NOW_MASK << NOW_SHIFT)) | MIN(raw_bits_of_token(t), room_at(tables.precision))
                                                                   << NOW_SHIFT;
}

/* A run's arrays, from its first lane on. */
typedef struct {
    const uint16_t *cells; /* context * tokens + token */
    void *symbols;         /* their later bits are taken off once they are coded */
    int symbol_size;       /* in bytes */
} logged_lanes;

/* Moves the low words of a group's states to the stream, where they are `full`. */
INLINE void spill_group(rans_encoder *e, unsigned_ints *x, const ints *full) {
#ifdef __AVX2__
    x[0] = (unsigned_ints)rans_spill(e, (u32x8)x[0], (i32x8)full[0]);
#else
    uint64_t mask = bits_of(full[0]) | bits_of(full[1]) << 4;
    shorts words = unzip((ints)(x[0] << 16) >> 16, (ints)(x[1] << 16) >> 16);
    STORE(e->at - 16, rans_shuffle(&words, rans_squeeze[mask]));
    e->at -= rans_bytes_of(mask);
    FOR_EACH_PART(h) x[h] = SELECT(full[h], x[h] >> 16, x[h]);
#endif
}

/* Whether states have no room for so many raw bits and a token. SSE2 shifts by adding to a float's exponent. */
INLINE ints is_full(unsigned_ints x, ints count, ints frequency, int precision) {
#ifdef ONLY_SSE2
    return ~((ints)CONVERT(floats, frequency) >
             (ints)CONVERT(floats, (ints)(x >> 16)) + ((count - room_at(precision)) << 23));
#else
    return ~(frequency > (ints)shift_down(x, 32 - precision - count));
#endif
}

/* Adds tokens to states that have room for them. The quotient is under 2**22, so one in floats is off by under 3/8.
 * With half the frequency taken off first, it comes out right or one short. */
INLINE unsigned_ints add_tokens(unsigned_ints x, ints frequency, unsigned_ints start, int precision) {
    floats half = CONVERT(floats, (ints)((x - (unsigned_ints)(frequency >> 1)) >> 1));
    ints quotient = CONVERT(ints, (half + half) / CONVERT(floats, frequency));
    /* The remainder is small, so the product's low word tells it. */
    ints rest = (ints)((shorts)x - (shorts)quotient * (shorts)frequency) & 65535;
    ints mended = ~(frequency > rest) & ((1 << precision) - frequency);
    return (unsigned_ints)((quotient << precision) + rest + mended) + start;
}

/* The raw bits that do not fit beside their tokens. */
INLINE void put_later_bits(rans_encoder *e, int64_t begin, int64_t length, logged_lanes r) {
    const int first_long = 127 + RUN_MANTISSA + room_at(e->precision); /* as a float's exponent */
    for (int64_t i = length - 8; i >= 0; i -= 8) {
        ints symbol[PARTS], later[PARTS], full[PARTS], any = {0};
        FOR_EACH_PART(h) {
            symbol[h] = load_part(r.symbols, i, h, r.symbol_size);
            later[h] = max_small_ints(((ints)CONVERT(floats, symbol[h]) >> 23) - first_long, (ints){0});
            any |= later[h];
        }
        if (!bits_of(any > 0)) continue;
        uint32_t *state = e->state + ((begin + i) & (e->states - 1));
        unsigned_ints x[PARTS];
        FOR_EACH_PART(h) {
            x[h] = LOAD(unsigned_ints, state + h * INTS);
            full[h] = (ints)(x[h] >> 16) > (ints)two_to_the(16 - later[h]) - 1;
        }
        spill_group(e, x, full);
        FOR_EACH_PART(h) {
            STORE(state + h * INTS, shift_up(x[h], later[h]) | low_bits((unsigned_ints)symbol[h], later[h]));
            ints rest = (ints)shift_down((unsigned_ints)symbol[h], later[h]);
            if (r.symbol_size == 2)
                store_narrowed((int16_t *)r.symbols + i + h * INTS, rest);
            else
                STORE((int32_t *)r.symbols + i + h * INTS, rest);
        }
    }
}

/* The tokens, and the raw bits beside them. Each group's entries are looked up while the one before is coded. */
INLINE void put_tokens(rans_encoder *e, int64_t begin, int64_t length, logged_lanes r) {
    const int precision = e->precision;
    unsigned_ints next[PARTS];
    FOR_EACH_PART(h) next[h] = look_up(e->entries, r.cells, length - 8 + h * INTS, 2);
    for (int64_t i = length - 8; i >= 0; i -= 8) {
        uint32_t *state = e->state + ((begin + i) & (e->states - 1));
        unsigned_ints x[PARTS], entry[PARTS];
        ints frequency[PARTS], now[PARTS], full[PARTS];
        FOR_EACH_PART(h) {
            x[h] = LOAD(unsigned_ints, state + h * INTS), entry[h] = next[h];
            frequency[h] = (ints)(entry[h] >> 16), now[h] = (ints)entry[h] >> NOW_SHIFT & NOW_MASK;
            full[h] = is_full(x[h], now[h], frequency[h], precision);
        }
        if (i) FOR_EACH_PART(h) next[h] = look_up(e->entries, r.cells, i - 8 + h * INTS, 2);
        spill_group(e, x, full);
        FOR_EACH_PART(h) {
            unsigned_ints bits = low_bits((unsigned_ints)load_part(r.symbols, i, h, r.symbol_size), now[h]);
            STORE(state + h * INTS,
                  add_tokens(shift_up(x[h], now[h]) | bits, frequency[h], entry[h] & 4095, precision));
        }
    }
}

INLINE int later_bits(uint32_t symbol, int precision) {
    return MAX(31 - __builtin_clz(symbol | 1) - RUN_MANTISSA - room_at(precision), 0);
}

/* Both passes for one state, which serves the lanes in turn. */
INLINE void put_singly(rans_encoder *e, int64_t length, logged_lanes r, int is_long) {
    for (int64_t i = length - 1; i >= 0 && is_long; i--) {
        uint32_t symbol = number_at(r.symbols, i, r.symbol_size), later = later_bits(symbol, e->precision);
        rans_put_field(e, e->state, symbol & ((1 << later) - 1), later);
    }
    for (int64_t i = length - 1; i >= 0; i--) {
        uint32_t entry = e->entries[r.cells[i]], now = entry >> NOW_SHIFT & NOW_MASK;
        uint32_t symbol = number_at(r.symbols, i, r.symbol_size);
        uint32_t bits = symbol >> later_bits(symbol, e->precision) & ((1 << now) - 1);
        uint32_t x = rans_spill_one(e, *e->state, *e->state >> (32 - e->precision - now) >= entry >> 16);
        *e->state = rans_add_entry(e, x << now | bits, entry & ~(NOW_MASK << NOW_SHIFT));
    }
}

INLINE int has_later_bits(int64_t length, logged_lanes r, int precision) {
    uint64_t seen = 0;
    for (int64_t at = 0; at < length * r.symbol_size; at += 16)
        seen |= LOAD(uint64_t, (uint8_t *)r.symbols + at) | LOAD(uint64_t, (uint8_t *)r.symbols + at + 8);
    seen = (uint32_t)(seen | seen >> 32);
    if (r.symbol_size == 2) seen = (uint16_t)(seen | seen >> 16);
    return later_bits(seen, precision) > 0;
}

INLINE void rans_put_run(rans_encoder *e, int begin, int end, logged_lanes r) {
    REQUIRE(begin % 8 == 0 && end % 8 == 0 && begin < end);
    int is_long = has_later_bits(end - begin, r, e->precision);
    if (e->states == 1) {
        put_singly(e, end - begin, r, is_long);
        return;
    }
    if (is_long) put_later_bits(e, begin, end - begin, r);
    put_tokens(e, begin, end - begin, r);
}

#endif
