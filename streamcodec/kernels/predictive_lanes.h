/* The types of a range of samples, and the few operations that differ between them.
 *
 * The file that includes this defines LANE_BITS, the width of a step's numbers, and VALUE_BITS, that of the values.
 */
#include "predictive_wave.h"

#if LANE_BITS == 16
typedef int16_t number;
typedef shorts lanes;
enum { LANES = SHORTS, NO_ERROR = INT16_MIN };
#define lesser min_shorts
#define greater max_shorts
#define distance distance_shorts
#else
typedef int32_t number;
typedef ints lanes;
enum { LANES = INTS, NO_ERROR = 0 };
#define lesser min_ints
#define greater max_ints
#define distance distance_ints
#endif

#if VALUE_BITS == 16
typedef int16_t value;
#else
typedef int32_t value;
#endif

enum { IS_SMALL = LANE_BITS == 16, IS_WIDE = VALUE_BITS == 32 };
enum { FLOAT_BIAS = 127, FLOAT_MANTISSA = 23 };

INLINE lanes all(int n) { return SPLAT(lanes, n); }

INLINE lanes load_shorts(const int16_t *from) {
#if LANE_BITS == 16
    return LOAD(lanes, from);
#else
    return load_widened(from);
#endif
}

INLINE void store_shorts(int16_t *to, lanes a) {
#if LANE_BITS == 16
    STORE(to, a);
#else
    store_narrowed(to, a);
#endif
}

INLINE lanes load_ints(const int32_t *from) {
#if LANE_BITS == 16
    return load_narrowed(from);
#else
    return LOAD(lanes, from);
#endif
}

INLINE lanes load_values(const value *from) { return IS_WIDE ? LOAD(lanes, from) : load_shorts((const int16_t *)from); }

INLINE void store_values(value *to, lanes a) {
    if (IS_WIDE)
        STORE(to, a);
    else
        store_shorts((int16_t *)to, a);
}

/* Two values are close enough for their difference to fit a lane. */
INLINE lanes value_distance(lanes a, lanes b) {
    return IS_SMALL ? EITHER(lanes, _mm256_abs_epi16(M256(a - b)), distance(a, b)) : distance(a, b);
}

/* For lanes that fit an int16. */
INLINE lanes clamp_short(lanes a, int low, int high) {
#ifdef ONLY_SSE2
    return (lanes)min_shorts(max_shorts((shorts)a, (shorts)all(low)), (shorts)all(high));
#else
    return lesser(greater(a, all(low)), all(high));
#endif
}

/* The lanes and their product must be from 0 to 65535. */
INLINE lanes multiply_short(lanes a, lanes b) { return (lanes)((shorts)a * (shorts)b); }

INLINE ints float_top_of(ints a, int bits) { return (ints)CONVERT(floats, a) >> (FLOAT_MANTISSA - bits); }

/* The exponent and the first bits of the mantissa that unsigned lanes have as floats. */
INLINE lanes float_top(lanes a, int bits) {
#if LANE_BITS == 16
    return unzip(float_top_of(zip(a, all(0), 0), bits), float_top_of(zip(a, all(0), 1), bits));
#else
    return float_top_of(a, bits);
#endif
}

/* Constants in every lane, ready for the loops, which are too short to pay for making them. Values are less the
 * wavefront's `offset`. */
typedef struct {
    ints blend[BLENDS], least_scale;
    lanes first_near, idle, tokens;
    lanes lowest, highest, background, lowest_16ths, highest_16ths, background_16ths;
    lanes escapes; /* 1 if there is a background */
    lanes step, most_steps;
    /* Of the model that was last looked up. */
    lanes threshold[3], first_context;
} constants;

/* The scale that the errors of five neighbours and the activity blend to, and the level of its context. `error_of`
 * then gives the mean of a residual's size and that scale. */
typedef struct {
    lanes west, north, north_east, behind, beyond, activity;
} sizes;

typedef struct {
    lanes scale, level; /* the level is a float's top, in half octaves */
} expectation;

#if LANE_BITS == 16
/* The sizes are weighed two at a time, and the scale is kept with 1 added. */
INLINE void set_blend(constants *c, const block *b) {
    const int64_t *blend = b->blend;
    c->blend[0] = SPLAT(ints, blend[0] | blend[0] << 16);
    c->blend[1] = SPLAT(ints, blend[1] | blend[2] << 16);
    c->blend[2] = SPLAT(ints, blend[3] | blend[4] << 16);
    c->least_scale = SPLAT(ints, 64 - NO_ERROR * (2 * blend[0] + blend[1] + blend[2] + blend[3]));
}

INLINE expectation expect(const constants *c, sizes s, int is_active) {
    ints scale[2];
    for (int h = 0; h < 2; h++)
        scale[h] = (dot(zip(s.west, s.north, h), c->blend[0]) + dot(zip(s.north_east, s.behind, h), c->blend[1]) +
                    (dot(zip(s.beyond, s.activity, h), c->blend[2]) + c->least_scale)) >> 6;
    return (expectation){unzip_unsigned(scale[0], scale[1]),
                         unzip(float_top_of(scale[0], 1), float_top_of(scale[1], 1))};
}

INLINE lanes error_of(lanes size, lanes scale) { return mean_shorts(size, scale) + (int16_t)(NO_ERROR - 1); }
#else
INLINE void set_blend(constants *c, const block *b) {
    for (int k = 0; k < BLENDS; k++) c->blend[k] = all(b->blend[k]);
    c->least_scale = all(b->step / LOSSLESS_STEP);
}

INLINE ints blended(const ints *blend, const ints *terms, int count) {
    ints sum = {0};
#ifdef ONLY_SSE2
    /* Sizes are nearly always small, and a full product takes seven instructions. */
    ints seen = {0};
    for (int k = 0; k < count; k++) seen |= terms[k];
    if (__builtin_expect(!_mm_movemask_epi8((__m128i)(seen > INT16_MAX)), 1)) {
        for (int k = 0; k < count; k++) sum += dot(terms[k], blend[k]);
        return sum;
    }
#endif
    for (int k = 0; k < count; k++) sum += terms[k] * blend[k];
    return sum;
}

INLINE expectation expect(const constants *c, sizes s, int is_active) {
    ints terms[BLENDS] = {s.west + s.north, s.north_east, s.behind, s.beyond,
                          IS_WIDE ? lesser(s.activity, all(MAX_SCALE)) : s.activity};
    ints scale = (ints)((unsigned_ints)blended(c->blend, terms, is_active ? BLENDS : BLENDS - 1) >> 6);
    return (expectation){scale, float_top(lesser(scale + c->least_scale, all(MAX_SCALE)), 1)};
}

INLINE lanes error_of(lanes size, lanes scale) { return lesser((size + scale) >> 1, all(MAX_SCALE)); }
#endif

INLINE void set_constants(constants *c, const wavefront *w) {
    set_blend(c, w->block);
    c->first_near = all(w->first_near), c->idle = all(w->idle), c->tokens = all(w->tokens);
    c->lowest = all(-w->offset), c->lowest_16ths = 16 * c->lowest;
    c->highest = all(w->top - w->offset), c->highest_16ths = 16 * c->highest;
    c->background = all(w->background - w->offset), c->background_16ths = 16 * c->background;
    c->escapes = all(w->background >= 0);
    c->step = all(w->step), c->most_steps = all(16 * w->top / w->step + 1);
}
