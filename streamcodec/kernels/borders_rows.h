/* Rows of labels as lists of borders, for the `borders` codec: to and from samples, and the encoder's plan. */
#include "decisions.h"

#define NO_LABEL 0xFFFFFFFFu

/* A step of the walk is a move of the border above, by `symbol - STILL` columns, or one of the last two. */
enum { STILL = 7, LAST_MOVE = 13, ENDS = 14, BEGINS = 15 };
enum { UNKNOWN = 15 }; /* in place of a move or an offset, which are kept from 0 to 14 */

/* A place where a row's label changes. A row is a head (x is 0), its borders, and a tail (x is the width). */
typedef struct {
    int32_t x;
    uint32_t label; /* from x on */
    int32_t twin;   /* the same border in the slice behind, as its place in that slice's list; 0 for none */
    int32_t below;  /* the same border in the next row, likewise */
    uint8_t move, earlier_move, next_move; /* from the row above; that row's own; to the row below */
} Border;

/* A border as the encoder finds it in the samples. */
typedef struct {
    int32_t x;
    uint32_t label;
} Change;

INLINE Change *list_changes(const uint8_t *row, int32_t width, int size, Change *changes) {
    const int32_t step = 64 / size;
    int32_t x = 1;
    for (; x < width && width > step; x += step) {
        int64_t from = MIN(x, width - step); /* the last load overlaps the one before */
        for (uint64_t bits = changes_in(row + from * size, size) >> (x - from) * size; bits; bits &= bits - 1) {
            int32_t at = x + __builtin_ctzll(bits) / size;
            *changes++ = (Change){at, sample_at(row, at, size)};
        }
    }
    for (; x < width; x++)
        if (sample_at(row, x, size) != sample_at(row, x - 1, size))
            *changes++ = (Change){x, sample_at(row, x, size)};
    return changes;
}

/* Lists the changes in a row whose label would otherwise be `first`, and then two tails. */
INLINE void find_changes(const uint8_t *row, int32_t width, int size, uint32_t first, Change *changes) {
    if (sample_at(row, 0, size) != first) *changes++ = (Change){0, sample_at(row, 0, size)};
    if (size == 1) changes = list_changes(row, width, 1, changes);
    else if (size == 2) changes = list_changes(row, width, 2, changes);
    else changes = list_changes(row, width, 4, changes);
    changes[0] = changes[1] = (Change){width, NO_LABEL};
}

/* Has the processor fetch a row of the caller's array while its borders are decoded. */
INLINE void foresee_writing(uint8_t *row, int64_t bytes) {
    enum { CACHE_LINE = 64 };
    for (int64_t i = 0; i < bytes; i += CACHE_LINE) __builtin_prefetch(row + i, 1);
}

/* About what it costs to reach a change from a border above; a different label on the left counts extra. */
INLINE int32_t distance(const Border *above, int32_t x, uint32_t left) {
    enum { OTHER_LEFT = 3 };
    return __builtin_abs(above->x - x) + (above[-1].label == left ? 0 : OTHER_LEFT);
}

/* Whether one of the next few changes continues `above` better. */
INLINE int has_better_claim(const Change *change, const Border *above, int32_t cost) {
    enum { RIVALS = 3 };
    for (const Change *rival = change + 1; rival <= change + RIVALS && rival->label != NO_LABEL; rival++)
        if (rival->label == change->label && distance(above, rival->x, rival[-1].label) < cost) return 1;
    return 0;
}

/* The encoder's next step towards `change`, where `above` is the first border of the row above that is left. */
INLINE int plan_step(const Change *change, uint32_t left, const Border *above) {
    if (above->label == change->label && distance(above, change->x, left) <= 1)
        return STILL + change->x - above->x;
    if (change->label == NO_LABEL || above[1].x + STILL < change->x) return ENDS;
    /* Find the nearest border above whose run has the change's label, and touches the change's run. */
    const Border *best = NULL;
    int32_t least = INT32_MAX;
    for (const Border *b = above; b->label != NO_LABEL && b->x <= MIN(change[1].x, change->x + STILL); b++) {
        if (b->label != change->label || b[1].x < change->x || change->x - b->x > LAST_MOVE - STILL) continue;
        int32_t cost = distance(b, change->x, left);
        if (cost < least && !has_better_claim(change, b, cost)) best = b, least = cost;
    }
    if (best == above) return STILL + change->x - above->x;
    return best || above[1].x <= change->x ? ENDS : BEGINS;
}
