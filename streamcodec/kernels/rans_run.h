/* Runs of symbols under 2**23, each a token and raw bits (spec/entropy.md, "Runs").
 *
 * The raw bits that fit beside the token share its refill, so most runs take a single pass over the
 * states. Lanes `begin` up to `end` are whole groups of eight; lane i uses state i % states.
 */
#ifndef SBC_RANS_RUN_H
#define SBC_RANS_RUN_H

#include "native.h"
#include "rans.h"

/* A token tells a symbol's length and this many bits after its leading one. */
enum { RUN_MANTISSA = 2 };

/* A group's numbers fill one vector or two. */
enum { PARTS = 8 / INTS };
#define FOR_EACH_PART(h) _Pragma("GCC unroll 2") for (int64_t h = 0; h < PARTS; h++)

/* Part `h` of eight words. */
INLINE ints widen_part(u16x8 words, int h) {
#ifdef __AVX2__
    return (ints)widen16(words);
#else
    return zip((shorts)words, (shorts){0}, h);
#endif
}

/* Part `h` of the group at lane `i`, of numbers of 2 or 4 bytes that are not negative. */
INLINE ints load_part(const void *numbers, int64_t i, int h, int size) {
    if (size == 2) return widen_part(LOAD(u16x8, (const uint16_t *)numbers + i), h);
    return LOAD(ints, (const int32_t *)numbers + i + h * INTS);
}

INLINE int32_t number_at(const void *numbers, int64_t i, int size) {
    return size == 2 ? ((const uint16_t *)numbers)[i] : ((const int32_t *)numbers)[i];
}

/* The table's entries for INTS indices of 2 or 4 bytes, from lane `i` on. */
INLINE unsigned_ints look_up(const uint32_t *table, const void *index, int64_t i, int size) {
#define ENTRY(k) table[number_at(index, i + k, size)]
#ifdef __AVX2__
#define TWO(k) _mm256_blend_epi32(_mm256_set1_epi32(ENTRY(k)), _mm256_set1_epi32(ENTRY(k + 1)), 2 << k)
    return (unsigned_ints)_mm256_blend_epi32(_mm256_blend_epi32(TWO(0), TWO(2), 12),
                                             _mm256_blend_epi32(TWO(4), TWO(6), 192), 240);
#undef TWO
#else
    return (unsigned_ints){ENTRY(0), ENTRY(1), ENTRY(2), ENTRY(3)};
#endif
#undef ENTRY
}

INLINE int raw_bits_of_token(int token) { return MAX((token >> RUN_MANTISSA) - 1, 0); }

/* The most raw bits that go beside a token. */
INLINE int room_at(int precision) { return 16 - precision; }

#endif
