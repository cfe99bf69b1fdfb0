/* The operations on 16 narrow lanes and on floats that the learned codec adds to vector.h. */
#ifndef SBC_LEARNED_VECTOR_H
#define SBC_LEARNED_VECTOR_H

#include "vector.h"

/* A group's 16 lanes fill one vector of int16, and two halves of a wider type. */
enum { LANES = 16, HALVES = 2 };
typedef int16_t i16x8 __attribute__((vector_size(16)));
#define FOR_HALVES(h) _Pragma("GCC unroll 2") for (int h = 0; h < HALVES; h++)

#define TO_FLOAT(vector) CONVERT(f32x8, vector)
/* Rounds towards 0. The value must fit, since processors differ on those that do not. */
#define TO_INT(vector) CONVERT(i32x8, vector)

/* An operation on two vectors, by its AVX2, SSE2 or NEON instruction, or by the expression for lane `i`. */
#if defined __AVX2__
#define ON_INT16(x86, neon, lane) ((i16x16)_mm256_##x86(M256(a), M256(b)))
#define ON_FLOATS(x86, neon, lane) ((f32x8)_mm256_##x86((__m256)a, (__m256)b))
#elif defined __SSE2__
#define ON_INT16(x86, neon, lane) ((i16x16)HALFWISE(_mm_##x86(HALF(__m128i, a), HALF(__m128i, b))))
#define ON_FLOATS(x86, neon, lane) ((f32x8)HALFWISE(_mm_##x86(HALF(__m128, a), HALF(__m128, b))))
#elif defined __aarch64__
#define ON_INT16(x86, neon, lane) ((i16x16)HALFWISE(neon(HALF(int16x8_t, a), HALF(int16x8_t, b))))
#define ON_FLOATS(x86, neon, lane) ((f32x8)HALFWISE(neon(HALF(float32x4_t, a), HALF(float32x4_t, b))))
#else
#define ON_INT16(x86, neon, lane) LANEWISE(i16x16, lane)
#define ON_FLOATS(x86, neon, lane) LANEWISE(f32x8, lane)
#endif
#define SATURATE(value) MIN(MAX(value, INT16_MIN), INT16_MAX)

INLINE f32x8 min_float(f32x8 a, f32x8 b) { return ON_FLOATS(min_ps, vminq_f32, MIN(a[i], b[i])); }
INLINE f32x8 max_float(f32x8 a, f32x8 b) { return ON_FLOATS(max_ps, vmaxq_f32, MAX(a[i], b[i])); }
INLINE f32x8 abs_float(f32x8 a) { return (f32x8)((i32x8)a & INT32_MAX); }
INLINE f32x8 truncated(f32x8 a) { return TO_FLOAT(TO_INT(a)); }
INLINE f32x8 splat_float(float a) { return (f32x8){a, a, a, a, a, a, a, a}; }
INLINE f32x8 select_float(i32x8 mask, f32x8 yes, f32x8 no) { return (f32x8)SELECT(mask, (i32x8)yes, (i32x8)no); }
INLINE f32x8 float_or_zero(i32x8 mask, f32x8 a) { return (f32x8)((i32x8)a & mask); }

INLINE f32x8 clamp_float(f32x8 a, float low, float high) {
    return min_float(max_float(a, splat_float(low)), splat_float(high));
}

INLINE i32x8 clamp32(i32x8 a, int32_t low, int32_t high) {
    return min32(max32(a, SPLAT(i32x8, low)), SPLAT(i32x8, high));
}

INLINE i16x16 min16(i16x16 a, i16x16 b) { return ON_INT16(min_epi16, vminq_s16, MIN(a[i], b[i])); }
INLINE i16x16 max16(i16x16 a, i16x16 b) { return ON_INT16(max_epi16, vmaxq_s16, MAX(a[i], b[i])); }
INLINE i16x16 add_saturating(i16x16 a, i16x16 b) { return ON_INT16(adds_epi16, vqaddq_s16, SATURATE(a[i] + b[i])); }

INLINE i16x16 clamp16(i16x16 a, int16_t low, int16_t high) {
    return min16(max16(a, SPLAT(i16x16, low)), SPLAT(i16x16, high));
}

/* (a * b + 2**14) >> 15. One of the two must be above -32768. */
INLINE i16x16 multiply_q15(i16x16 a, i16x16 b) {
#if defined __SSE2__ && !defined __AVX2__
    u16x16 low = (u16x16)a * (u16x16)b, high = (u16x16)ON_INT16(mulhi_epi16, , );
    return (i16x16)(high + high + (((low >> 14) + 1) >> 1));
#else
    return ON_INT16(mulhrs_epi16, vqrdmulhq_s16, (a[i] * b[i] + (1 << 14)) >> 15);
#endif
}

/* Each lane holds two bytes, unsigned in `a` and from -63 to 63 in `b`: the sum of their products. */
INLINE i16x16 multiply_bytes(u16x16 a, u16x16 b) {
    return EITHER(i16x16, _mm256_maddubs_epi16(M256(a), M256(b)),
                  (i16x16)(a & 255) * ((i16x16)(b << 8) >> 8) + (i16x16)(a >> 8) * ((i16x16)b >> 8));
}

/* Two halves as one narrow vector, saturated. */
INLINE i16x16 narrow(const i32x8 half[HALVES]) {
#if defined __AVX2__
    return (i16x16)_mm256_permute4x64_epi64(_mm256_packs_epi32(M256(half[0]), M256(half[1])), 0xD8);
#elif defined __SSE2__
    return (i16x16)HALFWISE(_mm_packs_epi32(LOAD(__m128i, half + h), LOAD(__m128i, (const int32_t *)(half + h) + 4)));
#else
    i16x8 made[HALVES];
    FOR_HALVES(h) made[h] = CONVERT(i16x8, clamp32(half[h], INT16_MIN, INT16_MAX));
    return LOAD(i16x16, made);
#endif
}

/* The narrow vector of an expression in `h` that gives each half. */
#define NARROW(half) ({ i32x8 halves_[HALVES]; FOR_HALVES(h) halves_[h] = (half); narrow(halves_); })

INLINE i32x8 widen(i16x16 a, int h) {
    return EITHER(i32x8, _mm256_cvtepi16_epi32(h ? _mm256_extracti128_si256(M256(a), 1) : _mm256_castsi256_si128(M256(a))),
                  CONVERT(i32x8, HALF(i16x8, a)));
}

/* Half `h` of the lanes, each with its `a` and its `b`, as multiply_pairs takes them. */
INLINE i32x8 pair_up(i16x16 a, i16x16 b, int h) {
#ifdef __AVX2__
    __m256i low = _mm256_unpacklo_epi16(M256(a), M256(b)), high = _mm256_unpackhi_epi16(M256(a), M256(b));
    return (i32x8)(h ? _mm256_permute2x128_si256(low, high, 0x31) : _mm256_permute2x128_si256(low, high, 0x20));
#else
    return (widen(a, h) & 0xFFFF) | (i32x8)((u32x8)widen(b, h) << 16);
#endif
}

/* The processor's floating-point mode belongs to the calling thread, and any library may have changed it.
 * Between these two calls it rounds to nearest and traps nothing. It also flushes denormals, which speeds up
 * the training; the decoder meets none. The work in between must be a function that is not inlined. */
#if defined __x86_64__
typedef uint32_t float_mode;
INLINE void restore_float_mode(float_mode mode) { __asm__ volatile("ldmxcsr %0" : : "m"(mode) : "memory"); }

INLINE float_mode fix_float_mode(void) {
    float_mode before;
    __asm__ volatile("stmxcsr %0" : "=m"(before));
    restore_float_mode(0x9FC0);
    return before;
}
#elif defined __aarch64__
typedef uint64_t float_mode;
INLINE void restore_float_mode(float_mode mode) { __asm__ volatile("msr fpcr, %0" : : "r"(mode) : "memory"); }

INLINE float_mode fix_float_mode(void) {
    float_mode before;
    __asm__ volatile("mrs %0, fpcr" : "=r"(before));
    restore_float_mode(1 << 24);
    return before;
}
#else
#include <fenv.h>
#include <float.h>
#if FLT_EVAL_METHOD != 0
#error "the kernels need float arithmetic with no excess precision"
#endif
typedef fenv_t float_mode;
INLINE void restore_float_mode(float_mode mode) { fesetenv(&mode); }

INLINE float_mode fix_float_mode(void) {
    float_mode before;
    fegetenv(&before);
    fesetenv(FE_DFL_ENV);
    return before;
}
#endif

#endif
