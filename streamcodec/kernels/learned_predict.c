/* From a group's neighbours to the learned codec's prediction, and to the inputs of its network. */
#include "learned_wave.h"

enum { LEAST_SCALE = 4 };
enum { LOG_SCALE, CORRECTION, EXCESS, TO_BACKGROUND, LOG_LEVEL, LEVEL, COLUMN, ROW, SLICE, NEAR_LEFT, NEAR_TOP,
       NEAR_RIGHT, IS_FRONT, IS_PLANE_0, IS_PLANE_1, ODD_COLUMN, ODD_ROW, ODD_SLICE };

INLINE void apply_filter(const wave *w, const group *g, int filter, f32x8 result[HALVES]) {
    f32x8 west[HALVES], total[HALVES] = {{0}};
    FOR_HALVES(h) west[h] = look(w, g, WEST, h);
    for (int k = w->first_of_filter[filter]; k < w->first_of_filter[filter + 1]; k++)
        FOR_HALVES(h) total[h] += splat_float(w->weight[k]) * (look(w, g, k, h) - west[h]);
    FOR_HALVES(h) result[h] = west[h] + total[h];
}

void wave_filter(const wave *w, group *g) {
    /* Where a group spans two slices, its lanes may have different filters. */
    i32x8 filter[HALVES], left[HALVES];
    FOR_HALVES(h) {
        filter[h] = clamp32(g->plane[h], 0, 3) * (int32_t)MIN(w->b.depth, 3) + clamp32(g->z[h], 0, 2);
        left[h] = g->is_inside[h], g->unclamped[h] = (f32x8){0};
    }
    for (int lane = 0; any32(left[0] | left[1]); lane++) {
        if (!left[lane / 8][lane % 8]) continue;
        int32_t number = filter[lane / 8][lane % 8];
        f32x8 result[HALVES];
        apply_filter(w, g, number, result);
        FOR_HALVES(h) {
            i32x8 has_it = filter[h] == number;
            g->unclamped[h] = select_float(has_it, result[h], g->unclamped[h]);
            left[h] &= ~has_it;
        }
    }
    FOR_HALVES(h) {
        g->filtered[h] = clamp_float(g->unclamped[h], 0, 16.0f * w->alphabet.top);
        f32x8 north = look(w, g, SIZE_NORTH, h), north_east = look(w, g, NORTH_EAST + SIZES, h);
        i32x8 is_front = g->z[h] == 0;
        f32x8 behind = select_float(is_front, north, look(w, g, SIZE_BEHIND, h));
        f32x8 beyond = select_float(is_front, north_east, look(w, g, SIZE_BEYOND, h));
        f32x8 sum = 9 * (look(w, g, WEST + SIZES, h) + north) + 5 * (north_east + behind) + 4 * beyond;
        g->spread[h] = truncated(sum * (1.0f / 32));
        g->scale[h] = g->spread[h] + LEAST_SCALE;
    }
}

/* The loops are unrolled for the numbers of inputs that our encoder uses. */
#define WITH_COUNT(count, call) \
    switch (count) { \
        case 8: call(8); break; \
        case 12: call(12); break; \
        case 16: call(16); break; \
        default: call(count); \
    }

void wave_correct(wave *w, group *g) {
    local_fit *f = &w->local;
    f32x8 factor[HALVES];
    FOR_HALVES(h) factor[h] = LOCAL_UNIT / g->scale[h];
    for (int i = 0, k = FIXED_TAPS; i < f->count; i++, k++)
        if (w->kind[k] <= RUNNING_MEAN)
            f->inputs[i] = NARROW(local_input(look(w, g, k, h) - g->filtered[h], factor[h]));
        else
            f->inputs[i] = NARROW(local_input(look(w, g, k, h), factor[h]));
    i16x16 correction;
#define SOLVE(count) correction = solve_with(f, g->y, count)
    WITH_COUNT(f->count, SOLVE)
    FOR_HALVES(h) {
        f32x8 change = TO_FLOAT(widen(correction, h)) * (g->scale[h] * (1 / LOCAL_UNIT));
        g->prediction[h] = clamp_float(g->filtered[h] + change, 0, 16.0f * w->alphabet.top);
    }
}

void wave_learn(wave *w, const group *g) {
    i32x8 target[HALVES], trust[HALVES];
    FOR_HALVES(h) {
        f32x8 value = TO_FLOAT(16 * g->sample[h]);
        f32x8 widened = g->scale[h] + 0.25f * abs_float(value - g->prediction[h]);
        i32x8 counts = g->is_coded[h] & (g->sample[h] != w->alphabet.background);
        target[h] = local_input(value - g->filtered[h], LOCAL_UNIT / widened) & counts;
        trust[h] = TO_INT(32767 * (g->scale[h] / widened)) & counts;
    }
#define UPDATE(count) update_with(&w->local, g->y, narrow(target), narrow(trust), count)
    WITH_COUNT(w->local.count, UPDATE)
}

/* From -32 at 0 to 32 at `extent`. */
INLINE i32x8 along(f32x8 place, float extent) { return TO_INT(place * (64 / extent)) - 32; }
/* 48 at an edge, and 0 from three samples away. */
INLINE i32x8 nearness(i32x8 distance) { return 48 - 16 * clamp32(distance, 0, 3); }

INLINE i32x8 fact(const wave *w, const group *g, int number, f32x8 factor, int h) {
    const learned_block *b = &w->b;
    switch (number) {
        case LOG_SCALE: return (logarithm(g->scale[h]) >> 19) - 160;
        case CORRECTION: return TO_INT((g->prediction[h] - g->filtered[h]) * (factor + factor));
        case EXCESS: return TO_INT(clamp_float((g->unclamped[h] - g->filtered[h]) * factor, -128, 127));
        case TO_BACKGROUND: {
            f32x8 distance = abs_float(g->prediction[h] - 16.0f * MAX(w->alphabet.background, 0));
            return logarithm(distance * factor + 4) >> 19;
        }
        case LOG_LEVEL: return (logarithm(g->prediction[h] + 16) >> 19) - 192;
        case LEVEL: return along(g->prediction[h], 16.0f * w->alphabet.top);
        case COLUMN: return along(TO_FLOAT(g->x[h]), b->width);
        case ROW: return along(TO_FLOAT(rows_of(g->y, h)), b->height);
        case SLICE: return along(TO_FLOAT(g->plane[h] * (int32_t)b->depth + g->z[h]), b->planes * b->depth);
        case NEAR_LEFT: return nearness(g->x[h]);
        case NEAR_TOP: return nearness(rows_of(g->y, h));
        case NEAR_RIGHT: return nearness((int32_t)b->width - 1 - g->x[h]);
        case IS_FRONT: return (g->z[h] == 0) & 32;
        case IS_PLANE_0: return (g->plane[h] == 0) & 32;
        case IS_PLANE_1: return (g->plane[h] == 1) & 32;
        case ODD_COLUMN: return (g->x[h] & 1) << 5;
        case ODD_ROW: return (rows_of(g->y, h) & 1) << 5;
        default: return (g->z[h] & 1) << 5;
    }
}

void wave_inputs(const wave *w, const group *g, u16x16 *pairs) {
    i16x16 inputs[MAX_INPUTS], *input = inputs;
    f32x8 factor[HALVES], prediction[HALVES];
    i32x8 log_scale[HALVES];
    FOR_HALVES(h) {
        factor[h] = (1 << INPUT_BITS) / g->scale[h];
        prediction[h] = g->prediction[h], log_scale[h] = logarithm(g->scale[h]);
    }
    float background = 16.0f * w->alphabet.background;
    int k = w->first_input, end = w->first_of_filter[0];
    /* The taps are in the order of their kinds. */
#define UP_TO(last_kind, half) for (; k < end && w->kind[k] <= last_kind; k++) *input++ = NARROW(half)
    UP_TO(RUNNING_MEAN, TO_INT((look(w, g, k, h) - prediction[h]) * factor[h]));
    UP_TO(ERROR, TO_INT(look(w, g, k, h) * factor[h]));
    UP_TO(ERROR_SIZE, TO_INT(abs_float(look(w, g, k, h)) * factor[h]));
    UP_TO(BROAD_SIZE, (logarithm(look(w, g, k, h) + LEAST_SCALE) - log_scale[h]) >> 18);
    UP_TO(IS_BACKGROUND, (look(w, g, k, h) == background) & 32);
    UP_TO(FACT, fact(w, g, w->fact[k], factor[h], h));
    for (int i = 0; i < w->b.inputs / 2; i++) pairs[i] = pair_of_inputs(inputs[2 * i], inputs[2 * i + 1]);
}
