/* Chooses the settings of a block of the `fast` codec from short runs of samples, taken all over it. */
#include <stdlib.h>

#include "fast.h"

enum {
    RUNS = 64,
    LENGTH = 32,
    SMALL_BLOCK = 1 << 16, /* samples; it gets half as many runs */
    /* A mask must hold one sample in so many, and so many samples for each bit that it flips. */
    LEAST_SHARE = 64,
    SAMPLES_PER_FLIP = 3,
    /* A background is no guide to its neighbours if it lies so many times their usual step from them all. */
    FAR = 4,
    /* A value counts at most so often, and so many repeats are enough to judge whether values are sparse. */
    MOST_COUNT = 4,
    ENOUGH_REPEATS = 128,
    JUDGED = 128, /* a flag on a count */
};
enum { HERE, ABOVE, BEFORE };
enum { ABSENT = -1 };

typedef struct {
    int runs, length;
    int32_t codes[RUNS][3][LENGTH]; /* each run, and those in the row above and the slice before */
} Probe;

/* Codes wrap round, as the bit patterns of signed samples do. */
INLINE int distance(int a, int b) { return abs((int16_t)(a - b)); }

static void take_runs(Probe *p, const Converter *given) {
    const Geometry *g = given->cursor.geometry;
    Converter c = *given;
    if (c.mapping.kind == CELLS) c.extra = NULL; /* no fractions are written */
    int64_t rows = g->depth * g->height;
    p->length = MIN(g->width, LENGTH);
    p->runs = MIN(rows * g->width / p->length, rows * g->width < SMALL_BLOCK ? RUNS / 2 : RUNS);
    for (int run = 0; run < p->runs; run++) {
        int64_t row = scattered(run, rows, 0), x = scattered(run, g->width - p->length + 1, 1);
        int64_t places[3] = {row, row ? row - 1 : MIN(1, rows - 1),
                             row + (row < g->height ? g->height : -g->height)};
        if (g->depth == 1) places[BEFORE] = places[ABOVE];
        for (int k = 0; k < 3; k++) {
            uint16_t codes[LENGTH];
            const uint8_t *present = given->present ? given->present + places[k] * g->width + x : NULL;
            c.cursor = cursor_at(g, (intptr_t)given->cursor.row, places[k], x);
            c.present = present;
            fast_load_codes(&c, p->length, codes);
            for (int i = 0; i < p->length; i++)
                p->codes[run][k][i] = present && !present[i] ? ABSENT : codes[i];
        }
    }
}

/* The code that most often equals its neighbours to the left and above, or ABSENT. */
static int flattest_code(const Probe *p) {
    int32_t candidates[RUNS], votes[RUNS], count = 0, best = ABSENT, most = 0;
    for (int run = 0; run < p->runs; run++) {
        const int32_t *here = p->codes[run][HERE], *above = p->codes[run][ABOVE];
        int code = ABSENT, flat = 0;
        for (int i = 1; i < p->length; i++) {
            if (here[i] != here[i - 1] || here[i] != above[i] || here[i] == ABSENT) continue;
            if (!flat) code = here[i]; /* a running majority */
            flat += here[i] == code ? 1 : -1;
        }
        if (!flat) continue;
        int at = 0;
        while (at < count && candidates[at] != code) at++;
        if (at == count) candidates[count] = code, votes[count++] = 0;
        if ((votes[at] += flat) > most) most = votes[at], best = code;
    }
    return best;
}

static void choose_mask(const Probe *p, const Converter *c, Head *head) {
    int background = flattest_code(p), is_binary = c->mapping.top == 1;
    if (background == ABSENT && !is_binary) return;
    background = MAX(background, 0);
    int count = 0, flips[3] = {0}, nearest = 65536, steps = 0, pairs = 0;
    for (int run = 0; run < p->runs; run++)
        for (int i = 0; i < p->length; i++) {
            int here = p->codes[run][HERE][i], above = p->codes[run][ABOVE][i],
                before = p->codes[run][BEFORE][i];
            count += here == background;
            flips[ABOVE] += (here == background) != (above == background);
            flips[BEFORE] += (here == background) != (before == background);
            int is_pair = (here != background) & (above != background) & (here != ABSENT) & (above != ABSENT);
            int away = is_pair ? distance(here, background) : 65536;
            nearest = MIN(nearest, away);
            steps += is_pair ? distance(here, above) : 0, pairs += is_pair;
        }
    int fewest = MIN(flips[ABOVE], flips[BEFORE]);
    if (!is_binary && (count * LEAST_SHARE < p->runs * p->length || count < SAMPLES_PER_FLIP * fewest))
        return;
    head->mask = flips[BEFORE] < flips[ABOVE] ? MASK_FROM_BEFORE : MASK_FROM_ABOVE;
    head->background = background;
    head->holds |= !is_binary && pairs && nearest > FAR * (steps / pairs + 1);
}

/* Whether a sample is far closer to the one two columns back than to those above and before it. */
static int suits_along(const Probe *p) {
    int along = 0, above = 0, before = 0;
    for (int run = 0; run < p->runs; run++) {
        const int32_t (*codes)[LENGTH] = p->codes[run];
        for (int i = 2; i < p->length; i++) {
            int here = codes[HERE][i],
                counts = (here | codes[HERE][i - 2] | codes[ABOVE][i] | codes[BEFORE][i]) >= 0;
            along += counts ? distance(here, codes[HERE][i - 2]) : 0;
            above += counts ? distance(here, codes[ABOVE][i]) : 0;
            before += counts ? distance(here, codes[BEFORE][i]) : 0;
        }
    }
    return 3 * along < MIN(above, before);
}

/* Where all values are in use, a code's successor turns up about as often as the code itself does again. */
static int is_sparse(const Probe *p, uint8_t *counts, int64_t top) {
    memset(counts, 0, top + 2);
    for (int run = 0; run < p->runs; run++)
        for (int i = 0; i < p->length; i++) {
            int code = p->codes[run][HERE][i];
            if (code != ABSENT) counts[code] += counts[code] <= MOST_COUNT;
        }
    int repeats = 0, successors = 0;
    for (int run = 0; run < p->runs; run++)
        for (int i = 0; i < p->length; i++) {
            int code = p->codes[run][HERE][i];
            if (code == ABSENT || counts[code] & JUDGED) continue;
            int weight = MIN(counts[code], MOST_COUNT);
            repeats += weight * (counts[code] - 1),
                successors += weight * MIN(counts[code + 1] & ~JUDGED, MOST_COUNT);
            counts[code] |= JUDGED;
        }
    return repeats >= ENOUGH_REPEATS && 2 * successors < repeats;
}

int fast_choose_head(const Converter *c, Head *head, uint8_t *counts) {
    Probe p;
    take_runs(&p, c);
    if (counts && is_sparse(&p, counts, c->mapping.top)) return 1;
    head->holds = c->present != NULL;
    choose_mask(&p, c, head);
    head->along = c->cursor.geometry->height == 1 || suits_along(&p);
    return 0;
}
