/* The distribution that the network's outputs describe, and the search for a slot's value in it.
 *
 * Every step from a value to its cumulative frequency is monotonic, rounding included. So the encoder needs
 * only its own value's two edges, and a decoder may search in any way.
 */
#ifndef SBC_LEARNED_MIXTURE_H
#define SBC_LEARNED_MIXTURE_H

#include "learned.h"

enum { PRECISION = 30, MOST_SHARPNESS = 8, MOST_ODDS = 24 };
/* Masses are multiples of this, so that floats hold them exactly. */
enum { GRAIN = 64 };
/* The first component is nearly Gaussian (Abramowitz and Stegun, Handbook of Mathematical Functions, 1964,
 * 26.2.18), and the second nearly logistic. Their tails are cut off at these distances. */
#define BELL_1 0.196854f
#define BELL_2 0.115194f
#define BELL_3 0.000344f
#define BELL_4 0.019527f
#define BELL_END 16.0f
#define WIDE_END 256.0f

INLINE f32x8 fourth_power(f32x8 a) { return (a * a) * (a * a); }
/* The share of a component beyond `a` is 1 / (2 * bell(a)**4), or 1 / (1 + wide(a)**4). */
INLINE f32x8 bell(f32x8 a) { return (((BELL_4 * a + BELL_3) * a + BELL_2) * a + BELL_1) * a + 1; }
INLINE f32x8 wide(f32x8 a) { return (0.03125f * a + 0.25f) * a + 1; }

/* 2 to the power of an output that is held within `most`, with straight lines between the whole powers. */
INLINE f32x8 power_of_two(i32x8 output, int most) {
    i32x8 held = clamp32(output, -(most << OUTPUT_BITS), most << OUTPUT_BITS);
    return (f32x8)((held + (127 << OUTPUT_BITS)) << (23 - OUTPUT_BITS));
}

/* The reverse: a positive float's logarithm, with 23 bits after the point. */
INLINE i32x8 logarithm(f32x8 a) { return (i32x8)a - (127 << 23); }

typedef struct {
    f32x8 centre[2], sharpness[2], mass[2];
    i32x8 background_mass;
} mixture;

typedef struct {
    int32_t top, background; /* which is negative if there is none */
} alphabet;

/* The slots of a value. */
typedef struct {
    i32x8 start, end;
} interval;

INLINE mixture mixture_of(alphabet a, i32x8 outputs[OUTPUTS][HALVES], int h, f32x8 prediction, f32x8 scale) {
    mixture m;
    for (int k = 0; k < 2; k++) {
        m.centre[k] = prediction + TO_FLOAT(outputs[MEAN + k][h]) * (scale * (1.0f / (1 << OUTPUT_BITS)));
        m.sharpness[k] = power_of_two(outputs[SHARPNESS + k][h], MOST_SHARPNESS) / scale;
    }
    int32_t room = ((1 << PRECISION) - a.top - 1) & -GRAIN;
    m.background_mass = (i32x8){0};
    if (a.background >= 0)
        m.background_mass = TO_INT((float)room / (1 + power_of_two(outputs[AGAINST_BACKGROUND][h], MOST_ODDS)));
    i32x8 rest = (room - m.background_mass) & -GRAIN;
    i32x8 first = TO_INT(TO_FLOAT(rest) / (1 + power_of_two(outputs[AGAINST_FIRST][h], MOST_ODDS))) & -GRAIN;
    m.mass[0] = TO_FLOAT(first), m.mass[1] = TO_FLOAT(rest - first);
    return m;
}

/* The two components' mass under a value's lower edge. */
INLINE i32x8 mass_below(const mixture *m, i32x8 value) {
    f32x8 edge = TO_FLOAT(16 * value - 8);
    i32x8 total = {0};
    for (int k = 0; k < 2; k++) {
        f32x8 distance = edge - m->centre[k];
        f32x8 a = min_float(abs_float(distance) * m->sharpness[k], splat_float(k ? WIDE_END : BELL_END));
        f32x8 power = fourth_power(k ? wide(a) : bell(a));
        i32x8 tail = TO_INT(m->mass[k] / (k ? 1 + power : power + power));
        total += SELECT((i32x8)distance >> 31, tail, TO_INT(m->mass[k]) - tail);
    }
    return total;
}

INLINE interval interval_of(alphabet a, const mixture *m, i32x8 value) {
    i32x8 start = mass_below(m, value) + value + (m->background_mass & (value > a.background));
    i32x8 end = mass_below(m, value + 1) + value + 1 + (m->background_mass & (value >= a.background));
    return (interval){start & (value > 0), SELECT(value == a.top, SPLAT(i32x8, 1 << PRECISION), end)};
}

/* About the value that has so much of the components' mass under it, as if they were one logistic. */
INLINE i32x8 guess_value(const mixture *m, i32x8 below) {
    const float per_octave[2] = {0.39f, 0.72f}; /* of the odds, how far each component's quantile moves */
    f32x8 total = m->mass[0] + m->mass[1] + 1, under = max_float(TO_FLOAT(below), splat_float(1));
    f32x8 odds = under / max_float(total - under, splat_float(1));
    f32x8 octaves = TO_FLOAT(logarithm(odds) - logarithm(1 / odds)) * 0x1p-24f, sum = {0};
    for (int k = 0; k < 2; k++) sum += m->mass[k] * (m->centre[k] + octaves * per_octave[k] / m->sharpness[k]);
    return TO_INT(clamp_float(sum / (16 * total) + 0.5f, 0, 1 << 22));
}

/* Finds the values whose intervals hold the slots, by Newton's method within a shrinking bracket. If that is
 * slow, every other probe halves the bracket. Lanes that are not `wanted` get any value. */
INLINE void find_values(alphabet a, const mixture m[HALVES], const i32x8 slot[HALVES], const i32x8 wanted[HALVES],
                        i32x8 value[HALVES], interval found[HALVES]) {
    enum { PATIENCE = 6 };
    i32x8 low[HALVES], high[HALVES];
    int at_background = a.background >= 0;
    FOR_HALVES(h) {
        low[h] = (i32x8){0}, high[h] = SPLAT(i32x8, a.top);
        value[h] = at_background ? SPLAT(i32x8, a.background) : min32(guess_value(m + h, slot[h]), high[h]);
    }
    for (int round = 0;; round++, at_background = 0) {
        i32x8 open = {0};
        FOR_HALVES(h) {
            found[h] = interval_of(a, m + h, value[h]);
            i32x8 is_under = slot[h] < found[h].start, is_over = slot[h] >= found[h].end;
            low[h] = SELECT(is_under, low[h], value[h] - is_over);
            high[h] = SELECT(is_over, high[h], value[h] + is_under);
            open |= (is_under | is_over) & wanted[h];
        }
        if (!any32(open)) return;
        FOR_HALVES(h) {
            i32x8 next;
            if (at_background) {
                next = guess_value(m + h, slot[h] - (m[h].background_mass & (slot[h] >= found[h].end)));
            } else if (round >= PATIENCE && round % 2) {
                next = (low[h] + high[h]) >> 1;
            } else {
                i32x8 past = slot[h] - found[h].start;
                next = value[h] + TO_INT(TO_FLOAT(past) / TO_FLOAT(found[h].end - found[h].start)) + (past >> 31);
            }
            value[h] = min32(max32(next, low[h]), high[h]);
        }
    }
}

#endif
