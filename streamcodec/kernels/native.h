/* Vectors of the processor's own width. GCC keeps these in registers where it would spill 256 bits.
 *
 * Two `ints` hold the lanes of one `shorts` in zipped order: the first has the lower four lanes of each 128 bits,
 * and the second the upper four. With 128-bit registers that is the plain order.
 */
#ifndef SBC_NATIVE_H
#define SBC_NATIVE_H

#include "vector.h"

#if defined __AVX2__
enum { SHORTS = 16, INTS = 8 };
#define X86(type, name, a, b) ((type)_mm256_##name(M256(a), M256(b)))
#else
enum { SHORTS = 8, INTS = 4 };
#define X86(type, name, a, b) ((type)_mm_##name((__m128i)(a), (__m128i)(b)))
#endif

typedef int16_t shorts __attribute__((vector_size(2 * SHORTS)));
typedef uint16_t unsigned_shorts __attribute__((vector_size(2 * SHORTS)));
typedef int32_t ints __attribute__((vector_size(4 * INTS)));
typedef uint32_t unsigned_ints __attribute__((vector_size(4 * INTS)));
typedef float floats __attribute__((vector_size(4 * INTS)));

/* An x86 instruction on two vectors, its NEON equal, or else the same in plain C. */
#if defined __SSE2__
#define BY_PROCESSOR(type, x86, neon, plain) X86(type, x86, a, b)
#elif defined __aarch64__
#define BY_PROCESSOR(type, x86, neon, plain) ((type)(neon))
#else
#define BY_PROCESSOR(type, x86, neon, plain) LANEWISE(type, plain)
#endif

INLINE shorts min_shorts(shorts a, shorts b) {
    return BY_PROCESSOR(shorts, min_epi16, vminq_s16(a, b), MIN(a[i], b[i]));
}
INLINE shorts max_shorts(shorts a, shorts b) {
    return BY_PROCESSOR(shorts, max_epi16, vmaxq_s16(a, b), MAX(a[i], b[i]));
}

/* |a - b|, which is unsigned. */
INLINE shorts distance_shorts(shorts a, shorts b) {
#ifdef __aarch64__
    return vabdq_s16(a, b);
#else
    return max_shorts(a, b) - min_shorts(a, b);
#endif
}

/* (a + b + 1) >> 1 of unsigned lanes, without overflow. */
INLINE shorts mean_shorts(shorts a, shorts b) {
    return BY_PROCESSOR(shorts, avg_epu16, vrhaddq_u16((uint16x8_t)a, (uint16x8_t)b),
                        ((uint16_t)a[i] + (uint16_t)b[i] + 1) >> 1);
}

#ifdef ONLY_SSE2
INLINE ints min_ints(ints a, ints b) { return SELECT(a > b, b, a); }
INLINE ints max_ints(ints a, ints b) { return SELECT(a > b, a, b); }
INLINE ints distance_ints(ints a, ints b) { return ((a - b) ^ (b > a)) - (b > a); }
#else
INLINE ints min_ints(ints a, ints b) { return BY_PROCESSOR(ints, min_epi32, vminq_s32(a, b), MIN(a[i], b[i])); }
INLINE ints max_ints(ints a, ints b) { return BY_PROCESSOR(ints, max_epi32, vmaxq_s32(a, b), MAX(a[i], b[i])); }

INLINE ints distance_ints(ints a, ints b) {
#ifdef __aarch64__
    return vabdq_s32(a, b);
#else
    return EITHER(ints, _mm256_abs_epi32(M256(a - b)), max_ints(a, b) - min_ints(a, b));
#endif
}
#endif

/* For lanes that fit an int16. */
INLINE ints min_small_ints(ints a, ints b) {
    return EITHER(ints, min_ints(a, b), (ints)min_shorts((shorts)a, (shorts)b));
}
INLINE ints max_small_ints(ints a, ints b) {
    return EITHER(ints, max_ints(a, b), (ints)max_shorts((shorts)a, (shorts)b));
}

/* Shifts of each lane by its own count, up to 31. SSE2 multiplies by a power of 2, made as a float. */
#ifdef ONLY_SSE2
INLINE unsigned_ints two_to_the(ints n) { return (unsigned_ints)_mm_cvttps_epi32((__m128)((n + 127) << 23)); }
INLINE unsigned_ints shift_up(unsigned_ints a, ints n) { return a * two_to_the(n); }

INLINE unsigned_ints shift_down(unsigned_ints a, ints n) {
    return (unsigned_ints)multiply_down((__m128i)a, (__m128i)two_to_the(31 - n));
}
#else
INLINE unsigned_ints shift_up(unsigned_ints a, ints n) { return a << (unsigned_ints)n; }
INLINE unsigned_ints shift_down(unsigned_ints a, ints n) { return a >> (unsigned_ints)n; }
INLINE unsigned_ints two_to_the(ints n) { return shift_up(SPLAT(unsigned_ints, 1), n); }
#endif

INLINE unsigned_ints low_bits(unsigned_ints a, ints n) { return a & (two_to_the(n) - 1); }

/* A bit for each lane of a mask, lane 0 lowest. */
INLINE unsigned bits_of(ints mask) {
#if defined __AVX2__
    return _mm256_movemask_ps((__m256)mask);
#elif defined __SSE2__
    return _mm_movemask_ps((__m128)mask);
#elif defined __aarch64__
    return vaddvq_s32(mask & (ints){1, 2, 4, 8});
#else
    return (mask[0] & 1) | (mask[1] & 2) | (mask[2] & 4) | (mask[3] & 8);
#endif
}

/* Half `h` of the lanes in zipped order, each with `a` in its lower 16 bits and `b` in its upper. */
INLINE ints zip(shorts a, shorts b, int h) {
    if (h) return BY_PROCESSOR(ints, unpackhi_epi16, vzip2q_s16(a, b), (uint16_t)a[4 + i] | (uint32_t)b[4 + i] << 16);
    return BY_PROCESSOR(ints, unpacklo_epi16, vzip1q_s16(a, b), (uint16_t)a[i] | (uint32_t)b[i] << 16);
}

/* Back from zipped order. A lane beyond an int16 gets the nearest. */
INLINE shorts unzip(ints a, ints b) {
    return BY_PROCESSOR(shorts, packs_epi32, vqmovn_high_s32(vqmovn_s32(a), b),
                        MAX(INT16_MIN, MIN(INT16_MAX, (i < 4 ? a : b)[i % 4])));
}

/* The same for lanes that fit a uint16. */
INLINE shorts unzip_unsigned(ints a, ints b) {
#ifdef ONLY_SSE2
    return unzip(a - 32768, b - 32768) ^ INT16_MIN;
#else
    return BY_PROCESSOR(shorts, packus_epi32, vuzp1q_s16((shorts)a, (shorts)b), (i < 4 ? a : b)[i % 4]);
#endif
}

/* Each lane holds two int16: the sum of their products. */
INLINE ints dot(ints a, ints b) {
    return BY_PROCESSOR(ints, madd_epi16,
                        vpaddq_s32(vmull_s16(vget_low_s16((shorts)a), vget_low_s16((shorts)b)),
                                   vmull_high_s16((shorts)a, (shorts)b)),
                        (int16_t)a[i] * (int16_t)b[i] + (a[i] >> 16) * (b[i] >> 16));
}

/* Half `h` of SHORTS numbers in memory, in zipped order. */
INLINE ints load_zipped(const int32_t *from, int h) {
    return EITHER(ints, _mm256_loadu2_m128i((const __m128i *)from + 2 + h, (const __m128i *)from + h),
                  LOAD(ints, from + 4 * h));
}

INLINE void store_zipped(int32_t *to, ints a, ints b) {
    STORE(to, EITHER(ints, _mm256_permute2x128_si256(M256(a), M256(b), 0x20), a));
    STORE(to + INTS, EITHER(ints, _mm256_permute2x128_si256(M256(a), M256(b), 0x31), b));
}

/* SHORTS numbers that fit an int16. */
INLINE shorts load_narrowed(const int32_t *from) {
    shorts mixed = unzip(LOAD(ints, from), LOAD(ints, from + INTS));
    return EITHER(shorts, _mm256_permute4x64_epi64(M256(mixed), 0xD8), mixed);
}

/* INTS numbers from or to int16. */
INLINE ints load_widened(const int16_t *from) {
#if defined __AVX2__
    return (ints)_mm256_cvtepi16_epi32(LOAD(__m128i, from));
#elif defined __SSE2__
    return zip((shorts){0}, (shorts)_mm_loadl_epi64((const __m128i *)from), 0) >> 16;
#elif defined __aarch64__
    return vmovl_s16(vld1_s16(from));
#else
    return LANEWISE(ints, from[i]);
#endif
}

INLINE void store_narrowed(int16_t *to, ints a) {
#ifdef __AVX2__
    STORE(to, _mm_packs_epi32(_mm256_castsi256_si128(M256(a)), _mm256_extracti128_si256(M256(a), 1)));
#else
    shorts twice = unzip(a, a);
    memcpy(to, &twice, 2 * INTS);
#endif
}

/* Transposes the 8x8 matrix that each 128 bits of the rows make. */
INLINE void transpose_shorts(shorts rows[8]) {
    for (int round = 0; round < 3; round++) {
        shorts mixed[8];
        for (int i = 0; i < 8; i++) mixed[i] = (shorts)zip(rows[i / 2], rows[i / 2 + 4], i % 2);
        for (int i = 0; i < 8; i++) rows[i] = mixed[i];
    }
}

#endif
