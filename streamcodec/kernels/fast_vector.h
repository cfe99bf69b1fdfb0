/* Vectors of 16-bit lanes at the processor's own width, for the `fast` codec.
 *
 * Its format works in groups of 16 samples, which are one vector under AVX2 and two elsewhere.
 */
#ifndef SBC_FAST_VECTOR_H
#define SBC_FAST_VECTOR_H

#include "vector.h"

#ifdef __AVX2__
#define LANES 16
#else
#define LANES 8
#endif

typedef uint16_t Words __attribute__((vector_size(2 * LANES)));
typedef int16_t SignedWords __attribute__((vector_size(2 * LANES)));
typedef uint32_t WordPairs __attribute__((vector_size(2 * LANES)));
typedef uint8_t LaneBytes __attribute__((vector_size(LANES)));

/* What each value of a byte says as eight bits, lowest first. */
typedef struct {
    uint8_t count[256];      /* how many are 1 */
    uint8_t places[256][8];  /* where those are */
    uint8_t spread[256][16]; /* a byte shuffle that moves the first words of a vector to those places */
    uint8_t gather[256][16]; /* and one that moves them back */
} ByteTables;
extern ByteTables fast_bytes;

INLINE Words load_words(const void *from) { return LOAD(Words, from); }
INLINE Words same_words(int value) { return SPLAT(Words, value); }

INLINE uint64_t count_byte(uint64_t byte) {
#ifdef __POPCNT__
    return __builtin_popcountll(byte);
#else
    return fast_bytes.count[byte];
#endif
}

INLINE uint64_t count_ones(uint64_t word) {
#ifdef __POPCNT__
    return __builtin_popcountll(word);
#else
    return count_byte(word & 255) + count_byte(word >> 8);
#endif
}

/* A shift by 0 to 16 bits. */
INLINE Words shift_down(Words a, const uint64_t *bits) {
#if defined __AVX2__
    return (Words)_mm256_srl_epi16((__m256i)a, LOAD(__m128i, bits));
#elif defined __SSE2__
    return (Words)_mm_srl_epi16((__m128i)a, LOAD(__m128i, bits));
#else
    return a >> (int)(*bits / 2) >> (int)((*bits + 1) / 2);
#endif
}

/* (a * b) >> 16 of signed lanes. `b` is even. */
INLINE Words multiply_high(Words a, Words b) {
#if defined __AVX2__
    return (Words)_mm256_mulhi_epi16((__m256i)a, (__m256i)b);
#elif defined __aarch64__
    return (Words)vqdmulhq_s16((int16x8_t)a, (int16x8_t)b >> 1);
#elif defined __SSE2__
    return (Words)_mm_mulhi_epi16((__m128i)a, (__m128i)b);
#else
    for (int i = 0; i < LANES; i++) a[i] = (int16_t)a[i] * (int16_t)b[i] >> 16;
    return a;
#endif
}

INLINE Words least_words(Words a, Words b) {
#if defined __AVX2__
    return (Words)_mm256_min_epu16((__m256i)a, (__m256i)b);
#elif defined __SSE2__
    return a - (Words)_mm_subs_epu16((__m128i)a, (__m128i)b);
#else
    return SELECT(a < b, a, b);
#endif
}

INLINE uint32_t sum_words(Words a) {
#if defined __aarch64__
    return vaddlvq_u16((uint16x8_t)a);
#else
    typedef uint32_t Four __attribute__((vector_size(16)));
    WordPairs pairs = ((WordPairs)a & 0xffff) + ((WordPairs)a >> 16);
#if LANES == 16
    Four sums =
        __builtin_shufflevector(pairs, pairs, 0, 1, 2, 3) + __builtin_shufflevector(pairs, pairs, 4, 5, 6, 7);
#else
    Four sums = pairs;
#endif
    sums += __builtin_shufflevector(sums, sums, 2, 3, 0, 1);
    return (sums + __builtin_shufflevector(sums, sums, 1, 0, 3, 2))[0];
#endif
}

INLINE Words zigzag(Words a) { return (a + a) ^ (Words)((SignedWords)a >> 15); }
INLINE Words unzigzag(Words a) { return (a >> 1) ^ -(a & 1); }

INLINE Words multiply_high_unsigned(Words a, Words b) {
#if defined __AVX2__
    return (Words)_mm256_mulhi_epu16((__m256i)a, (__m256i)b);
#elif defined __aarch64__
    uint16x8_t x = (uint16x8_t)a, y = (uint16x8_t)b;
    return (Words)vuzp2q_u16((uint16x8_t)vmull_u16(vget_low_u16(x), vget_low_u16(y)),
                             (uint16x8_t)vmull_high_u16(x, y));
#elif defined __SSE2__
    return (Words)_mm_mulhi_epu16((__m128i)a, (__m128i)b);
#else
    for (int i = 0; i < LANES; i++) a[i] = (uint32_t)a[i] * b[i] >> 16;
    return a;
#endif
}

INLINE Words load_bytes(const uint8_t *bytes) {
#if defined __AVX2__
    return (Words)widen8(LOAD(u8x16, bytes));
#elif defined __SSE2__
    return (Words)_mm_unpacklo_epi8(_mm_loadl_epi64((const __m128i *)bytes), _mm_setzero_si128());
#else
    return CONVERT(Words, LOAD(LaneBytes, bytes));
#endif
}

/* Stores lanes that are under 256 as bytes. */
INLINE void store_bytes(void *to, Words a) {
#if defined __AVX2__
    STORE(to, _mm_packus_epi16(_mm256_castsi256_si128((__m256i)a), _mm256_extracti128_si256((__m256i)a, 1)));
#elif defined __SSE2__
    _mm_storel_epi64((__m128i *)to, _mm_packus_epi16((__m128i)a, (__m128i)a));
#else
    STORE(to, CONVERT(LaneBytes, a));
#endif
}

/* 2**n in each lane, for n under 32. */
INLINE WordPairs powers_of_two(WordPairs n) {
#if defined __SSE2__ && !defined __AVX2__
    return (WordPairs)_mm_cvttps_epi32((__m128)((n + 127) << 23)); /* an overflow gives 2**31 too */
#else
    return SPLAT(WordPairs, 1) << n;
#endif
}

/* Every second pair of words of two vectors, from pair `parity` on. */
INLINE WordPairs alternate_pairs(WordPairs a, WordPairs b, int parity) {
#if LANES == 16
    return parity ? __builtin_shufflevector(a, b, 1, 3, 5, 7, 9, 11, 13, 15)
                  : __builtin_shufflevector(a, b, 0, 2, 4, 6, 8, 10, 12, 14);
#else
    return parity ? __builtin_shufflevector(a, b, 1, 3, 5, 7) : __builtin_shufflevector(a, b, 0, 2, 4, 6);
#endif
}

/* The sums of each four lanes of `a`, `b`, `c` and `d`, in turns. */
INLINE WordPairs sum_fours(WordPairs a, WordPairs b, WordPairs c, WordPairs d) {
#if LANES == 16
#define ADD_NEIGHBOURS(x, y) \
    (__builtin_shufflevector(x, y, 0, 2, 8, 10, 4, 6, 12, 14) + \
     __builtin_shufflevector(x, y, 1, 3, 9, 11, 5, 7, 13, 15))
#else
#define ADD_NEIGHBOURS(x, y) (alternate_pairs(x, y, 0) + alternate_pairs(x, y, 1))
#endif
    WordPairs first = ADD_NEIGHBOURS(a, b), second = ADD_NEIGHBOURS(c, d);
    return ADD_NEIGHBOURS(first, second);
#undef ADD_NEIGHBOURS
}

/* Stores two vectors' lanes in turns. */
INLINE void interleave(void *to, Words even, Words odd) {
#if LANES == 16
    STORE(to, __builtin_shufflevector(even, odd, 0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23));
    STORE((char *)to + sizeof(Words),
          __builtin_shufflevector(even, odd, 8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31));
#else
    STORE(to, __builtin_shufflevector(even, odd, 0, 8, 1, 9, 2, 10, 3, 11));
    STORE((char *)to + sizeof(Words), __builtin_shufflevector(even, odd, 4, 12, 5, 13, 6, 14, 7, 15));
#endif
}

/* Every second word of two vectors, from word `parity` on. */
INLINE Words alternate(Words a, Words b, int parity) {
#if defined __AVX2__
    WordPairs x = (WordPairs)a, y = (WordPairs)b;
    __m256i packed = _mm256_packus_epi32((__m256i)(parity ? x >> 16 : x & 0xffff),
                                         (__m256i)(parity ? y >> 16 : y & 0xffff));
    return (Words)_mm256_permute4x64_epi64(packed, 0xd8);
#elif defined __SSE2__
    __m128i x = (__m128i)((WordPairs)a << (parity ? 0 : 16)),
            y = (__m128i)((WordPairs)b << (parity ? 0 : 16));
    return (Words)_mm_packs_epi32(_mm_srai_epi32(x, 16), _mm_srai_epi32(y, 16));
#else
    return parity ? __builtin_shufflevector(a, b, 1, 3, 5, 7, 9, 11, 13, 15)
                  : __builtin_shufflevector(a, b, 0, 2, 4, 6, 8, 10, 12, 14);
#endif
}

INLINE Words lane_bits(void) {
#if LANES == 16
    return (Words){1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096, 8192, 16384, 32768};
#else
    return (Words){1, 2, 4, 8, 16, 32, 64, 128};
#endif
}

/* All ones in the lanes whose bit is set. */
INLINE Words bits_to_lanes(unsigned bits) { return (Words)((same_words(bits) & lane_bits()) == lane_bits()); }

INLINE unsigned lanes_to_bits(Words mask) {
#if defined __AVX2__
    __m256i wide = (__m256i)mask;
    return _mm_movemask_epi8(
        _mm_packs_epi16(_mm256_castsi256_si128(wide), _mm256_extracti128_si256(wide, 1)));
#elif defined __SSE2__
    return _mm_movemask_epi8(_mm_packs_epi16((__m128i)mask, _mm_setzero_si128()));
#else
    return sum_words(mask & lane_bits());
#endif
}

#if defined __AVX2__
INLINE u8x16 shuffle_bytes(u8x16 a, const uint8_t *order) {
    return (u8x16)_mm_shuffle_epi8((__m128i)a, LOAD(__m128i, order));
}
#elif defined __aarch64__
INLINE u8x16 shuffle_bytes(u8x16 a, const uint8_t *order) {
    return (u8x16)vqtbl1q_u8((uint8x16_t)a, vld1q_u8(order));
}
#endif

/* The next words in the lanes whose bit is set, and anything in the others. */
INLINE Words spread_words(const uint16_t *from, unsigned bits) {
    unsigned low = bits & 255;
#if defined __AVX2__
    return (Words)_mm256_set_m128i(
        (__m128i)shuffle_bytes(LOAD(u8x16, from + count_ones(low)), fast_bytes.spread[bits >> 8]),
        (__m128i)shuffle_bytes(LOAD(u8x16, from), fast_bytes.spread[low]));
#elif defined __aarch64__
    return (Words)shuffle_bytes(LOAD(u8x16, from), fast_bytes.spread[low]);
#else
    if (low == 255) return load_words(from);
#define AT(i) LOAD(uint16_t, (const char *)from + fast_bytes.spread[low][2 * i])
    return (Words){AT(0), AT(1), AT(2), AT(3), AT(4), AT(5), AT(6), AT(7)};
#undef AT
#endif
}

/* Stores the lanes whose bit is set one after another, and anything in the rest of a vector's room. */
INLINE void gather_words(uint16_t *to, Words a, unsigned bits) {
    unsigned low = bits & 255;
#if defined __AVX2__
    STORE(to, shuffle_bytes((u8x16)_mm256_castsi256_si128((__m256i)a), fast_bytes.gather[low]));
    STORE(to + count_ones(low),
          shuffle_bytes((u8x16)_mm256_extracti128_si256((__m256i)a, 1), fast_bytes.gather[bits >> 8]));
#elif defined __aarch64__
    STORE(to, shuffle_bytes((u8x16)a, fast_bytes.gather[low]));
#else
    STORE(to, a);
    if (low != 255)
        for (int i = 0; i < LANES; i++) to[i] = a[fast_bytes.places[low][i]];
#endif
}

#endif
