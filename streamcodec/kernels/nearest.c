/* The nearest codeword of each vector, by an exact search that skips most words.
 *
 * Words are sorted by their first component and tried a GROUP at a time, with a look at the partial errors
 * after every RUN components. Sums run in a fixed order, so every path gives the same answer.
 */
#include <math.h>

#include "vector.h"

enum { GROUP = 16, RUN = 8 };

typedef struct {
    float error;
    int64_t word;
} Best;

/* Gives up as soon as the partial errors of all the group's words have passed the best one. */
INLINE void try_group(const float *vector, const float *groups, int64_t group, int64_t length, Best *best) {
    const float *words = groups + group * length * GROUP;
    f32x8 low = {0}, high = {0}, bound = SPLAT(f32x8, best->error);
    for (int64_t start = 0; start < length; start += RUN) {
        for (int64_t i = start; i < start + RUN; i++) {
            f32x8 a = LOAD(f32x8, words + i * GROUP) - vector[i];
            f32x8 b = LOAD(f32x8, words + i * GROUP + 8) - vector[i];
            low += a * a;
            high += b * b;
        }
        if (!any32((low < bound) | (high < bound))) return;
    }
    for (int lane = 0; lane < GROUP; lane++) {
        float error = lane < 8 ? low[lane] : high[lane - 8];
        if (error < best->error) *best = (Best){error, group * GROUP + lane};
    }
}

/* `groups` is [group][length][GROUP], its words sorted by their first component; `length` is a multiple
 * of RUN. The search walks both ways from the vector's own first component until that alone is too far. */
EXPORT sbc_nearest(const float *vectors, int64_t count, int64_t length, const float *groups,
                   int64_t group_count, int32_t *words, float *errors) {
    if (length < RUN || length % RUN || group_count < 1) return -1;
    const int64_t stride = length * GROUP;
    for (int64_t v = 0; v < count; v++) {
        const float *vector = vectors + v * length;
        /* Find the group in which the vector's first component falls. */
        int64_t down = 0, up = group_count;
        while (up - down > 1) {
            int64_t middle = (down + up) / 2;
            if (groups[middle * stride] <= vector[0]) down = middle;
            else up = middle;
        }
        Best best = {INFINITY, 0};
        try_group(vector, groups, down--, length, &best);
        /* Walk outwards from it. */
        for (;;) {
            float below = down >= 0 ? vector[0] - groups[down * stride + GROUP - 1] : INFINITY;
            float above = up < group_count ? groups[up * stride] - vector[0] : INFINITY;
            int go_down = below * below < best.error, go_up = above * above < best.error;
            if (go_down) try_group(vector, groups, down--, length, &best);
            if (go_up) try_group(vector, groups, up++, length, &best);
            if (!go_down && !go_up) break;
        }
        words[v] = (int32_t)best.word;
        errors[v] = best.error;
    }
    return count;
}
