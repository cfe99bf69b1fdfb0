/* Decodes runs of symbols. */
#ifndef SBC_RANS_GET_RUN_H
#define SBC_RANS_GET_RUN_H

#include "rans_run.h"

/* A slot's entry holds the slots that its token lacks, the token's first slot, the symbol's leading bits, and how many
 * raw bits follow them. The macros serve numbers and vectors. */
enum { LACKING_SHIFT = 20, START_SHIFT = 8, LEADING_SHIFT = 5 };

#define RAW_BITS_OF(entry) ((entry) & ((1 << LEADING_SHIFT) - 1))
#define LEADING_OF(entry) ((entry) >> LEADING_SHIFT & 7)
#define STATE_BEFORE(x, entry, precision) \
    ((x) - ((entry) >> START_SHIFT & 4095) - ((entry) >> LACKING_SHIFT) * ((x) >> (precision)))

/* Fills (contexts + 1) << precision entries, and up to 7 more. */
INLINE void rans_run_decoding_table(rans_tables tables, uint32_t *entries) {
    REQUIRE(tables.precision <= 12);
    const uint32_t slots = 1 << tables.precision;
    for (int c = 0; c <= tables.contexts; c++, entries += slots)
        for (uint32_t token = 0, start = 0; start < slots; token++) {
            uint32_t frequency = c < tables.contexts ? tables.frequency[c * tables.tokens + token] : slots;
            uint32_t count = raw_bits_of_token(token), leading = token - (count << RUN_MANTISSA);
            uint32_t entry =
                (slots - frequency) << LACKING_SHIFT | start << START_SHIFT | leading << LEADING_SHIFT | count;
            for (uint32_t i = 0; i < frequency; i += INTS) STORE(entries + start + i, SPLAT(unsigned_ints, entry));
            start += frequency;
        }
}

/* Whether the stream is known to hold a word for each lane of the run. */
enum { NEAR_THE_END, HAS_WORDS };

/* Refills a group's states, and stores them. */
INLINE void refill_group(rans_decoder *d, uint32_t *state, const unsigned_ints *x, int has_words) {
    if (!has_words) {
        for (int i = 0; i < 8; i++) state[i] = rans_refill_one(d, x[i / INTS][i % INTS]);
        return;
    }
#ifdef __AVX2__
    STORE(state, rans_refill_freely(d, (u32x8)x[0]));
#else
    ints low[] = {x[0] >> 16 == 0, x[1] >> 16 == 0};
    uint64_t mask = bits_of(low[0]) | bits_of(low[1]) << 4;
    u16x8 words = rans_shuffle(d->data + d->at, rans_spread[mask]);
    d->at += rans_bytes_of(mask);
    FOR_EACH_PART(h) STORE(state + h * INTS, SELECT(low[h], x[h] << 16 | (unsigned_ints)widen_part(words, h), x[h]));
#endif
}

/* Moves so many bits from the bottom of the states to the bottom of the symbols. */
INLINE unsigned_ints take_bits(unsigned_ints *x, unsigned_ints symbol, ints count) {
    unsigned_ints whole = *x;
    *x = shift_down(whole, count);
    return shift_up(symbol - *x, count) + whole;
}

/* The same, for a token's leading bits and those beside it, which are few. */
INLINE unsigned_ints take_first_bits(unsigned_ints *x, unsigned_ints leading, ints count) {
#ifdef ONLY_SSE2
    unsigned_ints symbol = (unsigned_ints)dot((ints)leading, (ints)two_to_the(count)) + low_bits(*x, count);
    *x = shift_down(*x, count);
    return symbol;
#else
    return take_bits(x, leading, count);
#endif
}

/* A run's arrays. `entries` is scratch. */
typedef struct {
    const void *contexts;
    int context_size; /* in bytes */
    int32_t *entries, *symbols;
} run_lanes;

/* The next three take lanes `i` up to `stop`, of which there are some. Lane i has state[i]. */

INLINE void find_slots(const uint32_t *state, int precision, run_lanes r, int64_t i, int64_t stop) {
    do {
        FOR_EACH_PART(h) {
            ints slot = LOAD(ints, state + i + h * INTS) & ((1 << precision) - 1);
            STORE(r.entries + i + h * INTS, load_part(r.contexts, i, h, r.context_size) << precision | slot);
        }
    } while ((i += 8) < stop);
}

INLINE void find_entries(const uint32_t *table, run_lanes r, int64_t i, int64_t stop) {
    do {
        FOR_EACH_PART(h) STORE(r.entries + i + h * INTS, look_up(table, r.entries, i + h * INTS, sizeof(int32_t)));
    } while ((i += 8) < stop);
}

/* Raises `most` to the symbols' numbers of raw bits. */
INLINE void take_tokens(rans_decoder *d, uint32_t *state, run_lanes r, int64_t i, int64_t stop, ints *most,
                        int has_words) {
    const ints room = SPLAT(ints, room_at(d->precision));
    do {
        unsigned_ints x[PARTS];
        FOR_EACH_PART(h) {
            unsigned_ints entry = LOAD(unsigned_ints, r.entries + i + h * INTS);
            unsigned_ints after = LOAD(unsigned_ints, state + i + h * INTS);
            ints count = (ints)RAW_BITS_OF(entry);
            x[h] = STATE_BEFORE(after, entry, d->precision);
            STORE(r.symbols + i + h * INTS, take_first_bits(x + h, LEADING_OF(entry), min_small_ints(count, room)));
            *most = max_small_ints(*most, count);
        }
        refill_group(d, state + i, x, has_words);
    } while ((i += 8) < stop);
}

/* A batch is the lanes that the states serve at once. It first looks up all their entries, to keep many loads in
 * flight. Returns whether any symbol has bits for the second pass. */
INLINE int take_batches(rans_decoder *decoder, int64_t begin, int64_t end, run_lanes r, int has_words) {
    rans_decoder d = RANS_BORROW_DECODER(decoder);
    ints most = {0};
    for (int64_t start = begin, stop; start < end; start = stop) {
        uint32_t *state = d.state - (start & -d.states);
        stop = MIN(end, (start | (d.states - 1)) + 1);
        find_slots(state, d.precision, r, start, stop);
        find_entries(d.entries, r, start, stop);
        take_tokens(&d, state, r, start, stop, &most, has_words);
    }
    decoder->at = d.at;
    return bits_of(most > room_at(d.precision)) != 0;
}

/* A second pass takes the raw bits that did not fit beside their tokens. */
INLINE void take_later_bits(rans_decoder *decoder, int64_t begin, int64_t end, run_lanes r, int has_words) {
    rans_decoder d = RANS_BORROW_DECODER(decoder);
    for (int64_t i = begin; i < end; i += 8) {
        ints later[PARTS], any = {0};
        FOR_EACH_PART(h) {
            ints count = RAW_BITS_OF(LOAD(ints, r.entries + i + h * INTS));
            later[h] = max_small_ints(count - room_at(d.precision), (ints){0});
            any |= later[h];
        }
        if (!bits_of(any > 0)) continue;
        uint32_t *state = d.state + (i & (d.states - 1));
        unsigned_ints x[PARTS];
        FOR_EACH_PART(h) {
            x[h] = LOAD(unsigned_ints, state + h * INTS);
            STORE(r.symbols + i + h * INTS, take_bits(x + h, LOAD(unsigned_ints, r.symbols + i + h * INTS), later[h]));
        }
        refill_group(&d, state, x, has_words);
    }
    decoder->at = d.at;
}

/* Both passes for one state, which serves the lanes in turn. */
INLINE void take_singly(rans_decoder *d, int begin, int end, run_lanes r) {
    int room = room_at(d->precision), most = 0;
    for (int i = begin; i < end; i++) {
        uint32_t x = *d->state, slot = x & ((1 << d->precision) - 1);
        uint32_t entry = r.entries[i] = d->entries[number_at(r.contexts, i, r.context_size) << d->precision | slot];
        int count = RAW_BITS_OF(entry), now = MIN(count, room);
        *d->state = STATE_BEFORE(x, entry, d->precision);
        r.symbols[i] = LEADING_OF(entry) << now | rans_get_field(d, d->state, now);
        most = MAX(most, count);
    }
    for (int i = begin; i < end && most > room; i++) {
        int later = MAX(RAW_BITS_OF(r.entries[i]) - room, 0);
        r.symbols[i] = r.symbols[i] << later | rans_get_field(d, d->state, later);
    }
}

static __attribute__((noinline, unused)) void get_run_slowly(rans_decoder *d, int begin, int end, const run_lanes *r) {
    if (d->states == 1)
        take_singly(d, begin, end, *r);
    else if (take_batches(d, begin, end, *r, NEAR_THE_END))
        take_later_bits(d, begin, end, *r, NEAR_THE_END);
}

/* Reads the lanes' symbols. */
INLINE void rans_get_run(rans_decoder *d, int begin, int end, run_lanes r) {
    REQUIRE(begin % 8 == 0 && end % 8 == 0 && begin < end);
    if (__builtin_expect(d->states == 1 || d->at + 4 * (end - begin) > d->size, 0))
        get_run_slowly(d, begin, end, &(run_lanes){r.contexts, r.context_size, r.entries, r.symbols});
    else if (take_batches(d, begin, end, r, HAS_WORDS))
        take_later_bits(d, begin, end, r, HAS_WORDS);
}

#endif
