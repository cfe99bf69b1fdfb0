/* 256-bit vectors, and the few operations that the compilers' vector extensions cannot spell.
 *
 * A comparison gives a mask: all ones in the lanes where it holds, zero in the others.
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
#endif

typedef int32_t i32x8 __attribute__((vector_size(32)));
typedef uint32_t u32x8 __attribute__((vector_size(32)));
typedef float f32x8 __attribute__((vector_size(32)));
typedef int16_t i16x16 __attribute__((vector_size(32)));
typedef uint16_t u16x16 __attribute__((vector_size(32)));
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

INLINE i32x8 min32(i32x8 a, i32x8 b) {
    return EITHER(i32x8, _mm256_min_epi32(M256(a), M256(b)), LANEWISE(i32x8, MIN(a[i], b[i])));
}

INLINE i32x8 max32(i32x8 a, i32x8 b) {
    return EITHER(i32x8, _mm256_max_epi32(M256(a), M256(b)), LANEWISE(i32x8, MAX(a[i], b[i])));
}

INLINE i32x8 abs32(i32x8 a) {
    return EITHER(i32x8, _mm256_abs_epi32(M256(a)), (a ^ (a >> 31)) - (a >> 31));
}

/* Whether any bit is set. */
INLINE int any32(i32x8 a) {
    return EITHER(int, !_mm256_testz_si256(M256(a), M256(a)),
                  (a[0] | a[1] | a[2] | a[3] | a[4] | a[5] | a[6] | a[7]) != 0);
}

/* floor(log2(a)) for 0 < a < 2**24, and -127 for 0. */
INLINE i32x8 log2_32(i32x8 a) { return ((i32x8)CONVERT(f32x8, a) >> 23) - 127; }

/* A vector made from its two 128-bit halves by an expression in `h`. */
#define HALF(type, vector) LOAD(type, (const char *)&(vector) + 16 * h)
#define HALFWISE(half) \
    ({ \
        i32x8 made_; \
        for (int h = 0; h < 2; h++) STORE((char *)&made_ + 16 * h, half); \
        made_; \
    })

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

INLINE i16x16 widen8(u8x16 a) { return EITHER(i16x16, _mm256_cvtepu8_epi16((__m128i)a), CONVERT(i16x16, a)); }

INLINE i32x8 widen8_32(const uint8_t *from) {
    return EITHER(i32x8, _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)from)),
                  CONVERT(i32x8, LOAD(u8x8, from)));
}

INLINE i32x8 widen16_32(const uint16_t *from) {
    return EITHER(i32x8, _mm256_cvtepu16_epi32(LOAD(__m128i, from)), CONVERT(i32x8, LOAD(u16x8, from)));
}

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

/* A gather whose indices are in memory. Broadcasts and blends beat the instruction on many processors. */
INLINE u32x8 look_up32(const uint32_t *table, const int32_t *index) {
#ifdef __AVX2__
#define TWO(i) \
    _mm256_blend_epi32(_mm256_set1_epi32(table[index[i]]), _mm256_set1_epi32(table[index[i + 1]]), 2 << i)
    return (u32x8)_mm256_blend_epi32(_mm256_blend_epi32(TWO(0), TWO(2), 12),
                                     _mm256_blend_epi32(TWO(4), TWO(6), 192), 240);
#undef TWO
#else
    return LANEWISE(u32x8, table[index[i]]);
#endif
}

INLINE u32x8 gather32(const uint32_t *table, i32x8 index) {
    return EITHER(u32x8, _mm256_i32gather_epi32((const int *)table, M256(index), 4),
                  LANEWISE(u32x8, table[index[i]]));
}

#endif
