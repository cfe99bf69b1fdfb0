/* 256-bit vectors, and the few operations that the compilers' vector extensions cannot spell.
 *
 * A comparison gives a mask: all ones in the lanes where it holds, zero in the others.
 *
 * Where registers have 128 bits, GCC splits arithmetic into halves, but compares and shuffles lane by lane.
 * So a hot loop uses GREATER, EQUAL and the shuffles here, which work on the halves. SSE2 also lacks products,
 * minima and shifts by lane for 32 bits; the functions for small numbers use what it has for 16.
 */
#ifndef SBC_VECTOR_H
#define SBC_VECTOR_H

#include "kernel.h"

#ifdef __AVX2__
#include <immintrin.h>
#elif defined __aarch64__
#include <arm_neon.h>
#elif defined __SSE2__
#include <emmintrin.h>
#define ONLY_SSE2
#endif

typedef int32_t i32x8 __attribute__((vector_size(32)));
typedef uint32_t u32x8 __attribute__((vector_size(32)));
typedef float f32x8 __attribute__((vector_size(32)));
typedef int16_t i16x16 __attribute__((vector_size(32)));
typedef uint16_t u16x16 __attribute__((vector_size(32)));
typedef int32_t i32x4 __attribute__((vector_size(16)));
typedef uint16_t u16x8 __attribute__((vector_size(16)));
typedef uint8_t u8x16 __attribute__((vector_size(16)));
typedef uint8_t u8x8 __attribute__((vector_size(8)));

/* Loads and stores need no alignment. */
#define LOAD(type, from) ({ type loaded_; memcpy(&loaded_, (from), sizeof loaded_); loaded_; })
#define STORE(to, ...) ({ __auto_type stored_ = (__VA_ARGS__); memcpy((to), &stored_, sizeof stored_); })
#define CONVERT(type, vector) __builtin_convertvector(vector, type)
#define SPLAT(type, scalar) ((type){0} + (__typeof__(((type){0})[0]))(scalar))
#define SELECT(mask, yes, no) \
    ({ __auto_type no_ = (no); no_ ^ (((yes) ^ no_) & (__typeof__(no_))(mask)); })

#ifdef __AVX2__
#define EITHER(type, intrinsic, portable) ((type)(intrinsic))
#else
#define EITHER(type, intrinsic, portable) (portable)
#endif
#define M256(vector) ((__m256i)(vector))
/* A vector made lane by lane from an expression in `i`; compilers find the instruction if there is one. */
#define LANEWISE(type, lane) \
    ({ type made_; for (size_t i = 0; i < sizeof made_ / sizeof made_[0]; i++) made_[i] = (lane); made_; })

/* A vector made from its two 128-bit halves by an expression in `h`. */
#define HALF(type, vector) LOAD(type, (const char *)&(vector) + 16 * h)
#define HALFWISE(half) \
    ({ \
        i32x8 made_; \
        _Pragma("GCC unroll 2") for (int h = 0; h < 2; h++) STORE((char *)&made_ + 16 * h, half); \
        made_; \
    })
#define OF_HALVES(operation, a, b) HALFWISE(operation(HALF(__m128i, a), HALF(__m128i, b)))

INLINE i32x8 greater32(i32x8 a, i32x8 b) { return EITHER(i32x8, a > b, HALFWISE(HALF(i32x4, a) > HALF(i32x4, b))); }
INLINE i32x8 equal32(i32x8 a, i32x8 b) { return EITHER(i32x8, a == b, HALFWISE(HALF(i32x4, a) == HALF(i32x4, b))); }

/* These take a vector or an int on either side. */
#define GREATER(a, b) greater32((i32x8){0} + (a), (i32x8){0} + (b))
#define EQUAL(a, b) equal32((i32x8){0} + (a), (i32x8){0} + (b))

INLINE i16x16 equal16(i16x16 a, i16x16 b) {
    return EITHER(i16x16, a == b, (i16x16)HALFWISE(HALF(u16x8, a) == HALF(u16x8, b)));
}

INLINE i32x8 min32(i32x8 a, i32x8 b) {
#ifdef __aarch64__
    return HALFWISE(vminq_s32(HALF(int32x4_t, a), HALF(int32x4_t, b)));
#else
    return EITHER(i32x8, _mm256_min_epi32(M256(a), M256(b)), SELECT(greater32(a, b), b, a));
#endif
}

INLINE i32x8 max32(i32x8 a, i32x8 b) {
#ifdef __aarch64__
    return HALFWISE(vmaxq_s32(HALF(int32x4_t, a), HALF(int32x4_t, b)));
#else
    return EITHER(i32x8, _mm256_max_epi32(M256(a), M256(b)), SELECT(greater32(a, b), a, b));
#endif
}

INLINE i32x8 abs32(i32x8 a) {
#ifdef __aarch64__
    return HALFWISE(vabsq_s32(HALF(int32x4_t, a)));
#else
    return EITHER(i32x8, _mm256_abs_epi32(M256(a)), (a ^ (a >> 31)) - (a >> 31));
#endif
}

/* A bit for each lane of a mask, lane 0 lowest. */
INLINE unsigned mask_bits(i32x8 mask) {
#if defined __AVX2__
    return _mm256_movemask_ps((__m256)mask);
#else
    unsigned bits = 0;
    _Pragma("GCC unroll 2") for (int h = 0; h < 2; h++) {
#if defined __aarch64__
        bits |= vaddvq_s32(HALF(int32x4_t, mask) & (int32x4_t){1, 2, 4, 8}) << 4 * h;
#elif defined __SSE2__
        bits |= _mm_movemask_ps(HALF(__m128, mask)) << 4 * h;
#else
        for (int i = 4 * h; i < 4 * h + 4; i++) bits |= (mask[i] & 1) << i;
#endif
    }
    return bits;
#endif
}

/* Whether any bit is set. */
INLINE int any32(i32x8 a) {
#if defined __AVX2__
    return !_mm256_testz_si256(M256(a), M256(a));
#else
    i32x4 both = LOAD(i32x4, &a) | LOAD(i32x4, (const char *)&a + 16);
#if defined __aarch64__
    return vmaxvq_u32((uint32x4_t)both) != 0;
#elif defined __SSE2__
    return _mm_movemask_epi8((__m128i)(both == 0)) != 0xFFFF;
#else
    return (both[0] | both[1] | both[2] | both[3]) != 0;
#endif
#endif
}

#ifdef ONLY_SSE2
/* These three are for lanes that fit an int16. */
INLINE i32x8 min_small(i32x8 a, i32x8 b) { return OF_HALVES(_mm_min_epi16, a, b); }
INLINE i32x8 max_small(i32x8 a, i32x8 b) { return OF_HALVES(_mm_max_epi16, a, b); }
/* `b` must not be negative. */
INLINE i32x8 multiply_small(i32x8 a, i32x8 b) { return OF_HALVES(_mm_madd_epi16, a, b); }

/* For lanes that fit a uint16. */
INLINE i32x8 multiply_words(i32x8 a, i32x8 b) {
    return OF_HALVES(_mm_mullo_epi16, a, b) | OF_HALVES(_mm_mulhi_epu16, a, b) << 16;
}

/* By way of a float's exponent. 2**31 overflows to its own bit pattern. */
INLINE u32x8 power_of_2(i32x8 exponent) {
    i32x8 bits = (exponent + 127) << 23;
    return (u32x8)HALFWISE(_mm_cvttps_epi32(HALF(__m128, bits)));
}

/* Each lane has its own count, from 0 to 31. */
INLINE u32x8 shift_left32(u32x8 a, i32x8 count) { return a * power_of_2(count); }

INLINE __m128i multiply_down(__m128i a, __m128i factor) {
    __m128i even = _mm_srli_epi64(_mm_mul_epu32(a, factor), 31);
    __m128i odd = _mm_srli_epi64(_mm_mul_epu32(_mm_srli_epi64(a, 32), _mm_srli_epi64(factor, 32)), 31);
    return even | _mm_slli_epi64(odd, 32);
}

INLINE u32x8 shift_right32(u32x8 a, i32x8 count) {
    u32x8 factor = power_of_2(31 - count);
    return (u32x8)OF_HALVES(multiply_down, a, factor);
}

/* For lanes that a float holds exactly: from 0 to 2**24. */
INLINE i32x8 shift_right24(i32x8 a, i32x8 count) {
    return CONVERT(i32x8, CONVERT(f32x8, a) * (f32x8)((127 - count) << 23));
}

/* `a << 16` in the lanes of the mask, and `a` in the others; and the same to the right. */
INLINE u32x8 up_a_word(u32x8 a, i32x8 mask) { return SELECT(mask, a << 16, a); }
INLINE u32x8 down_a_word(u32x8 a, i32x8 mask) { return SELECT(mask, a >> 16, a); }
#else
INLINE i32x8 min_small(i32x8 a, i32x8 b) { return min32(a, b); }
INLINE i32x8 max_small(i32x8 a, i32x8 b) { return max32(a, b); }
INLINE i32x8 multiply_small(i32x8 a, i32x8 b) { return EITHER(i32x8, _mm256_madd_epi16(M256(a), M256(b)), a * b); }
INLINE i32x8 multiply_words(i32x8 a, i32x8 b) { return a * b; }
INLINE u32x8 shift_left32(u32x8 a, i32x8 count) { return a << (u32x8)count; }
INLINE u32x8 shift_right32(u32x8 a, i32x8 count) { return a >> (u32x8)count; }
INLINE u32x8 power_of_2(i32x8 exponent) { return shift_left32(SPLAT(u32x8, 1), exponent); }
INLINE i32x8 shift_right24(i32x8 a, i32x8 count) { return (i32x8)shift_right32((u32x8)a, count); }
INLINE u32x8 up_a_word(u32x8 a, i32x8 mask) { return shift_left32(a, mask & 16); }
INLINE u32x8 down_a_word(u32x8 a, i32x8 mask) { return shift_right32(a, mask & 16); }
#endif

/* The lowest `count` bits of each lane. */
INLINE i32x8 low_bits32(i32x8 a, i32x8 count) { return a & (i32x8)(power_of_2(count) - 1); }

/* floor(log2(a)) for 0 < a < 2**24, and -127 for 0. */
INLINE i32x8 log2_32(i32x8 a) { return ((i32x8)CONVERT(f32x8, a) >> 23) - 127; }

/* Lane i gets table[index[i]], for indices under 8. */
INLINE i32x8 permute32(i32x8 table, i32x8 index) {
#ifdef __aarch64__
    i32x8 bytes = index * 0x04040404 + 0x03020100;
    return HALFWISE(vqtbl2q_u8(LOAD(uint8x16x2_t, &table), HALF(uint8x16_t, bytes)));
#else
    return EITHER(i32x8, _mm256_permutevar8x32_epi32(M256(table), M256(index)),
                  LANEWISE(i32x8, table[index[i] & 7]));
#endif
}

/* Each lane holds two int16: the sum of their products. */
INLINE i32x8 multiply_pairs(i32x8 a, i32x8 b) {
#if defined __AVX2__
    return (i32x8)_mm256_madd_epi16(M256(a), M256(b));
#elif defined __aarch64__
    return HALFWISE(vpaddq_s32(vmull_s16(HALF(int16x4_t, a), HALF(int16x4_t, b)),
                               vmull_high_s16(HALF(int16x8_t, a), HALF(int16x8_t, b))));
#elif defined __SSE2__
    return HALFWISE(_mm_madd_epi16(HALF(__m128i, a), HALF(__m128i, b)));
#else
    return (a >> 16) * (b >> 16) + (a << 16 >> 16) * (b << 16 >> 16);
#endif
}

#ifdef ONLY_SSE2
INLINE i16x16 widen8(u8x16 a) {
    const __m128i zero = {0};
    return (i16x16)HALFWISE(h ? _mm_unpackhi_epi8((__m128i)a, zero) : _mm_unpacklo_epi8((__m128i)a, zero));
}

INLINE i32x8 widen16(u16x8 a) {
    const __m128i zero = {0};
    return HALFWISE(h ? _mm_unpackhi_epi16((__m128i)a, zero) : _mm_unpacklo_epi16((__m128i)a, zero));
}

INLINE i32x8 widen8_32(const uint8_t *from) {
    return widen16((u16x8)_mm_unpacklo_epi8(_mm_loadl_epi64((const __m128i *)from), (__m128i){0}));
}
#else
INLINE i16x16 widen8(u8x16 a) { return EITHER(i16x16, _mm256_cvtepu8_epi16((__m128i)a), CONVERT(i16x16, a)); }
INLINE i32x8 widen16(u16x8 a) { return EITHER(i32x8, _mm256_cvtepu16_epi32((__m128i)a), CONVERT(i32x8, a)); }

INLINE i32x8 widen8_32(const uint8_t *from) {
    return EITHER(i32x8, _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)from)),
                  widen16(CONVERT(u16x8, LOAD(u8x8, from))));
}
#endif

INLINE i32x8 widen16_32(const uint16_t *from) { return widen16(LOAD(u16x8, from)); }

/* Of the sixteen lanes of two vectors, the even ones and the odd ones; and back. */
#ifdef __AVX2__
INLINE i32x8 evens32(i32x8 a, i32x8 b) {
    return (i32x8)_mm256_permute4x64_epi64(M256(_mm256_shuffle_ps((__m256)a, (__m256)b, 0x88)), 0xD8);
}
INLINE i32x8 odds32(i32x8 a, i32x8 b) {
    return (i32x8)_mm256_permute4x64_epi64(M256(_mm256_shuffle_ps((__m256)a, (__m256)b, 0xDD)), 0xD8);
}
INLINE i32x8 zip_first32(i32x8 a, i32x8 b) { return __builtin_shufflevector(a, b, 0, 8, 1, 9, 2, 10, 3, 11); }
INLINE i32x8 zip_last32(i32x8 a, i32x8 b) { return __builtin_shufflevector(a, b, 4, 12, 5, 13, 6, 14, 7, 15); }
#else
INLINE i32x4 half_of32(i32x8 a, int h) { return HALF(i32x4, a); }
INLINE i32x4 evens_of(i32x8 a) { return __builtin_shufflevector(half_of32(a, 0), half_of32(a, 1), 0, 2, 4, 6); }
INLINE i32x4 odds_of(i32x8 a) { return __builtin_shufflevector(half_of32(a, 0), half_of32(a, 1), 1, 3, 5, 7); }
INLINE i32x8 zip_halves(i32x4 a, i32x4 b) {
    return HALFWISE(h ? __builtin_shufflevector(a, b, 2, 6, 3, 7) : __builtin_shufflevector(a, b, 0, 4, 1, 5));
}
INLINE i32x8 evens32(i32x8 a, i32x8 b) { return HALFWISE(h ? evens_of(b) : evens_of(a)); }
INLINE i32x8 odds32(i32x8 a, i32x8 b) { return HALFWISE(h ? odds_of(b) : odds_of(a)); }
INLINE i32x8 zip_first32(i32x8 a, i32x8 b) { return zip_halves(half_of32(a, 0), half_of32(b, 0)); }
INLINE i32x8 zip_last32(i32x8 a, i32x8 b) { return zip_halves(half_of32(a, 1), half_of32(b, 1)); }
#endif

#ifdef __AVX2__
/* Transposes an 8x8 matrix by interleaving single lanes, then pairs, then halves. */
INLINE void transpose32(i32x8 rows[8]) {
    i32x8 a[8], b[8];
    for (int i = 0; i < 8; i += 2) {
        a[i] = __builtin_shufflevector(rows[i], rows[i + 1], 0, 8, 1, 9, 4, 12, 5, 13);
        a[i + 1] = __builtin_shufflevector(rows[i], rows[i + 1], 2, 10, 3, 11, 6, 14, 7, 15);
    }
    for (int i = 0; i < 8; i += 2) {
        int from = (i & 4) + (i >> 1 & 1);
        b[i] = __builtin_shufflevector(a[from], a[from + 2], 0, 1, 8, 9, 4, 5, 12, 13);
        b[i + 1] = __builtin_shufflevector(a[from], a[from + 2], 2, 3, 10, 11, 6, 7, 14, 15);
    }
    for (int i = 0; i < 4; i++) {
        rows[i] = __builtin_shufflevector(b[i], b[i + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        rows[i + 4] = __builtin_shufflevector(b[i], b[i + 4], 4, 5, 6, 7, 12, 13, 14, 15);
    }
}
#else
/* Transposes an 8x8 matrix, as four of 4x4. */
INLINE void transpose32(i32x8 rows[8]) {
    i32x4 columns[8][2];
    for (int i = 0; i < 8; i += 4)
        for (int h = 0; h < 2; h++) {
            i32x8 even = zip_halves(half_of32(rows[i], h), half_of32(rows[i + 2], h));
            i32x8 odd = zip_halves(half_of32(rows[i + 1], h), half_of32(rows[i + 3], h));
            i32x8 first = zip_first32(even, odd), last = zip_last32(even, odd);
            for (int k = 0; k < 4; k++) columns[4 * h + k][i / 4] = half_of32(k < 2 ? first : last, k % 2);
        }
    memcpy(rows, columns, sizeof columns);
}
#endif

/* A gather whose indices are in memory. Broadcasts and blends beat the instruction on many processors. */
INLINE u32x8 look_up32(const uint32_t *table, const int32_t *index) {
#ifdef __AVX2__
#define TWO(i) \
    _mm256_blend_epi32(_mm256_set1_epi32(table[index[i]]), _mm256_set1_epi32(table[index[i + 1]]), 2 << i)
    return (u32x8)_mm256_blend_epi32(_mm256_blend_epi32(TWO(0), TWO(2), 12),
                                     _mm256_blend_epi32(TWO(4), TWO(6), 192), 240);
#undef TWO
#else
    return (u32x8)HALFWISE(((i32x4){table[index[4 * h]], table[index[4 * h + 1]], table[index[4 * h + 2]],
                                    table[index[4 * h + 3]]}));
#endif
}

INLINE u32x8 gather32(const uint32_t *table, i32x8 index) {
    __asm__("" : "+m"(index)); /* or compilers take the lanes out of the register, which is slower */
    return look_up32(table, (const int32_t *)&index);
}

#endif
