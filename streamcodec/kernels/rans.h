/* The shared entropy coder: static rANS, interleaved over up to 64 states (spec/entropy.md).
 *
 * A step codes eight lanes: a token each, by the table of the lane's context, or some raw bits each.
 * Lane i of `group` uses state (8 * group + i) % states, so steps of different groups overlap in the
 * processor. A state costs 3 bytes; a short stream has only one, which its lanes use in turn.
 * To leave a lane out, give it no raw bits, or token 0 in the idle context, whose number is `contexts`.
 *
 * Encoding: count the tokens, call rans_write_tables and rans_encoding_table, then rans_start_encoder,
 * the decoder's steps in REVERSE order, and rans_finish_encoder.
 * Decoding: rans_read_tables, a table of slots, rans_start_decoder, the steps, rans_finished.
 */
#ifndef SBC_RANS_H
#define SBC_RANS_H

#include "vector.h"

enum { RANS_LOW = 1 << 16, RANS_MAX_STATES = 64, RANS_SLACK = 16 };

/* The steps on vectors need a precision of 10 to 12 bits and at most 256 tokens. */
typedef struct {
    int contexts, tokens, precision;
    uint16_t *frequency; /* [contexts][tokens]; each row sums to 1 << precision */
} rans_tables;

/* The room that rans_write_tables may need. */
#define RANS_TABLE_BYTES(contexts, tokens) (5 * (size_t)(contexts) * ((tokens) + 1) + 8)

/* Both fill in `frequency` and return the tables' length in bytes; reading gives -1 for bad tables. */
int64_t rans_write_tables(rans_tables tables, const uint32_t *counts, uint8_t *out);
int64_t rans_read_tables(rans_tables tables, const uint8_t *data, int64_t size);
/* Fills (contexts + 1) * tokens entries. */
void rans_encoding_table(rans_tables tables, uint32_t *entries);

/* For each mask of eight lanes, the byte shuffles between the lanes and consecutive words. */
extern __attribute__((visibility("hidden"))) uint8_t rans_spread[256][16], rans_squeeze[256][16];
/* And the size of its words, for processors that cannot count bits. */
extern __attribute__((visibility("hidden"))) uint8_t rans_word_bytes[256];

INLINE int64_t rans_bytes_of(uint64_t mask) {
#ifdef __POPCNT__
    return 2 * __builtin_popcountll(mask);
#else
    return rans_word_bytes[mask];
#endif
}

/* Eight words in one of those orders. A word that it leaves out is 0 under AVX2, and may be any elsewhere. */
INLINE u16x8 rans_shuffle(const void *from, const uint8_t *order) {
#if defined __AVX2__
    return (u16x8)_mm_shuffle_epi8(LOAD(__m128i, from), LOAD(__m128i, order));
#elif defined __aarch64__
    return (u16x8)vqtbl1q_u8(LOAD(uint8x16_t, from), LOAD(uint8x16_t, order));
#else
#define WORD(i) LOAD(uint16_t, (const uint8_t *)from + order[2 * i])
    return (u16x8){WORD(0), WORD(1), WORD(2), WORD(3), WORD(4), WORD(5), WORD(6), WORD(7)};
#undef WORD
#endif
}

typedef struct {
    uint32_t *state;
    int states, precision;
    const uint32_t *entries;
    const uint8_t *data;
    int64_t at, size; /* `at` passes `size` if the stream is too short */
    uint32_t own[RANS_MAX_STATES];
} rans_decoder;

typedef struct {
    uint32_t *state;
    int states, precision;
    const uint32_t *entries;
    uint8_t *at; /* moves down */
    uint32_t own[RANS_MAX_STATES];
} rans_encoder;

/* A hot loop borrows a coder: the copy shares its states and can live in registers. Hand `at` back. */
#define RANS_BORROW_DECODER(d) \
    {(d)->state, (d)->states, (d)->precision, (d)->entries, (d)->data, (d)->at, (d)->size}
#define RANS_BORROW_ENCODER(e) {(e)->state, (e)->states, (e)->precision, (e)->entries, (e)->at}

INLINE int rans_allows_states(int states) {
    return states == 1 || states == 8 || states == 16 || states == 32 || states == RANS_MAX_STATES;
}

/* Returns 0, or -1 for a bad stream. */
INLINE int rans_start_decoder(rans_decoder *d, int states, int precision, const uint32_t *entries,
                              const uint8_t *data, int64_t size) {
    REQUIRE(rans_allows_states(states));
    *d = (rans_decoder){d->own, states, precision, entries, data, 4 * states, size};
    if (size < d->at) return -1;
    memcpy(d->state, data, 4 * states);
    for (int i = 0; i < states; i++)
        if (d->state[i] < RANS_LOW) return -1;
    return 0;
}

/* Whether the steps used up the stream exactly. Until this is asked, a bad stream only gives bad tokens. */
INLINE int rans_finished(const rans_decoder *d) {
    for (int i = 0; i < d->states; i++)
        if (d->state[i] != RANS_LOW) return 0;
    return d->at == d->size;
}

/* Gives a state that has fallen under RANS_LOW the stream's next word. */
INLINE uint32_t rans_refill_one(rans_decoder *d, uint32_t x) {
    if (x >= RANS_LOW) return x;
    d->at += 2;
    return x << 16 | (d->at <= d->size ? LOAD(uint16_t, d->data + d->at - 2) : 0);
}

/* For a stream that has at least eight words left. */
INLINE u32x8 rans_refill_freely(rans_decoder *d, u32x8 x) {
    REQUIRE(d->at + 16 <= d->size);
    i32x8 low = EQUAL((i32x8)(x >> 16), 0);
    uint64_t mask = mask_bits(low);
    i32x8 words = widen16(rans_shuffle(d->data + d->at, rans_spread[mask]));
    d->at += rans_bytes_of(mask);
    return up_a_word(x, low) | (u32x8)EITHER(i32x8, words, words & low);
}

INLINE u32x8 rans_refill(rans_decoder *d, u32x8 x) {
    if (__builtin_expect(d->at + 16 <= d->size, 1)) return rans_refill_freely(d, x);
    return LANEWISE(u32x8, rans_refill_one(d, x[i]));
}

INLINE uint32_t rans_get_field(rans_decoder *d, uint32_t *x, int count) {
    REQUIRE(count >= 0 && count <= 16);
    uint32_t bits = *x & ((1u << count) - 1);
    *x = rans_refill_one(d, *x >> count);
    return bits;
}

/* Each count is from 0 to 16. A step whose counts are all 0 changes nothing, and may be skipped. */
INLINE i32x8 rans_get_bits(rans_decoder *d, int group, i32x8 count) {
    if (d->states == 1) return LANEWISE(i32x8, rans_get_field(d, d->state, count[i]));
    uint32_t *state = d->state + (8 * group & (d->states - 1));
    u32x8 x = LOAD(u32x8, state), rest = shift_right32(x, count);
    STORE(state, rans_refill(d, rest));
    return low_bits32((i32x8)x, count);
}

/* The stream grows down from `end`. It needs 2 bytes for each token and each field of raw bits, 4 for
 * each state, and RANS_SLACK. */
INLINE void rans_start_encoder(rans_encoder *e, int states, int precision, const uint32_t *entries,
                               uint8_t *end) {
    REQUIRE(rans_allows_states(states));
    *e = (rans_encoder){e->own, states, precision, entries, end};
    for (int i = 0; i < states; i++) e->state[i] = RANS_LOW;
}

/* Returns the stream's first byte. */
INLINE uint8_t *rans_finish_encoder(rans_encoder *e) {
    return memcpy(e->at - 4 * e->states, e->state, 4 * e->states);
}

/* If the state is `full`, moves its low word to the stream. It stores either way, to save a branch. */
INLINE uint32_t rans_spill_one(rans_encoder *e, uint32_t x, int full) {
    STORE(e->at - 2, (uint16_t)x);
    e->at -= full ? 2 : 0;
    return full ? x >> 16 : x;
}

INLINE u32x8 rans_spill(rans_encoder *e, u32x8 x, i32x8 full) {
    uint64_t mask = mask_bits(full);
#if defined __AVX2__
    __m256i low = M256(x & 65535);
    u16x8 words = (u16x8)_mm_packus_epi32(_mm256_castsi256_si128(low), _mm256_extracti128_si256(low, 1));
#elif defined __SSE2__
    i32x8 low = (i32x8)(x << 16) >> 16;
    u16x8 words = (u16x8)_mm_packs_epi32((__m128i)half_of32(low, 0), (__m128i)half_of32(low, 1));
#else
    u16x8 words = CONVERT(u16x8, x);
#endif
    STORE(e->at - 16, rans_shuffle(&words, rans_squeeze[mask]));
    e->at -= rans_bytes_of(mask);
    return down_a_word(x, full);
}

INLINE uint32_t rans_add_entry(const rans_encoder *e, uint32_t x, uint32_t entry) {
    REQUIRE(entry >> 16 > 0); /* the token was counted */
    return (x / (entry >> 16) << e->precision) + x % (entry >> 16) + (entry & 65535);
}

INLINE void rans_put_entry(rans_encoder *e, uint32_t *x, uint32_t entry) {
    *x = rans_add_entry(e, rans_spill_one(e, *x, *x >> (32 - e->precision) >= entry >> 16), entry);
}

/* `index` is context * tokens + token. */
INLINE void rans_put_token(rans_encoder *e, uint32_t *x, int index) { rans_put_entry(e, x, e->entries[index]); }

INLINE void rans_put_field(rans_encoder *e, uint32_t *x, uint32_t bits, int count) {
    REQUIRE(count >= 0 && count <= 16 && bits >> count == 0);
    *x = rans_spill_one(e, *x, *x >> 16 >> (16 - count) != 0) << count | bits;
}

/* Adds a token to states that have room for it. */
INLINE u32x8 rans_add_entries(const rans_encoder *e, u32x8 x, u32x8 entry) {
    i32x8 frequency = (i32x8)(entry >> 16);
    REQUIRE(!any32(frequency == 0)); /* the tokens were counted */
    /* The quotient is under 2**22, so in floats it is off by at most one. */
    f32x8 twice_inverse = 2.0f / CONVERT(f32x8, frequency);
    i32x8 quotient = CONVERT(i32x8, CONVERT(f32x8, (i32x8)(x >> 1)) * twice_inverse);
    /* The remainder is small, so the product's low word tells it. */
    i32x8 rest = (i32x8)((u16x16)x - (u16x16)quotient * (u16x16)frequency) << 16 >> 16;
    i32x8 over = rest >> 31, under = ~GREATER(frequency, rest);
    rest += (frequency & over) - (frequency & under);
    return (u32x8)(((quotient + over - under) << e->precision) + rest) + (entry & 65535);
}

/* Each entry is that of a token that was counted. */
INLINE void rans_put_entries(rans_encoder *e, int group, u32x8 entry) {
    if (e->states == 1) {
        for (int i = 7; i >= 0; i--) rans_put_entry(e, e->state, entry[i]);
        return;
    }
    uint32_t *state = e->state + (8 * group & (e->states - 1));
    u32x8 x = LOAD(u32x8, state);
    x = rans_spill(e, x, ~GREATER((i32x8)(entry >> 16), (i32x8)(x >> (32 - e->precision))));
    STORE(state, rans_add_entries(e, x, entry));
}

/* Each of `bits` is under 1 << count. */
INLINE void rans_put_bits(rans_encoder *e, int group, i32x8 bits, i32x8 count) {
    if (e->states == 1) {
        for (int i = 7; i >= 0; i--) rans_put_field(e, e->state, bits[i], count[i]);
        return;
    }
    uint32_t *state = e->state + (8 * group & (e->states - 1));
    u32x8 x = LOAD(u32x8, state);
    x = rans_spill(e, x, GREATER(shift_right24((i32x8)(x >> 16), 16 - count), 0));
    STORE(state, shift_left32(x, count) | (u32x8)bits);
}

#endif
