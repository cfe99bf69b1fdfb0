/* Blank cells: eight lanes by a chunk of steps, all background, and so neither predicted nor coded. */
#include "predictive_wave.h"

INLINE int32_t *blanks_at(const wavefront *w, int lag) {
    return (int32_t *)w->blanks.lines + line_back(&w->blanks, lag);
}

/* Puts the cells' contexts in `w->context`, and returns the cells as if they were lanes. */
INLINE front blank_contexts(const wavefront *w, int t) {
    front lanes = chunk_at(w, t), f = front_between(t, lanes.first / 8, lanes.last / 8);
    const int32_t *before = blanks_at(w, w->blank_stride), *back = blanks_at(w, w->blanks.size - w->blank_stride);
    for (int i = f.begin; i < f.end; i += 8) {
        i32x8 cell = i + (i32x8){0, 1, 2, 3, 4, 5, 6, 7};
        i32x8 context =
            w->first_blank + LOAD(i32x8, before + i) + 2 * LOAD(i32x8, before + i - 1) + 4 * LOAD(i32x8, back + i);
        STORE((int32_t *)w->context + i,
              SELECT(GREATER(f.first, cell) | GREATER(cell, f.last), SPLAT(i32x8, w->idle), context));
    }
    return f;
}

/* Keeps which cells are blank, and lists the runs of lanes between them. */
INLINE void set_blanks(wavefront *w, front f, const int32_t *blank) {
    int32_t *kept = blanks_at(w, 0), edges = 0, was_blank = 1;
    int *edge = &w->run->begin; /* and its end, and so on */
    kept[f.first - 1] = 0;
    for (int i = f.first; i <= f.last; i++) {
        edge[edges] = 8 * i;
        edges += blank[i] != was_blank;
        was_blank = kept[i] = blank[i];
    }
    edge[edges] = 8 * f.last + 8;
    w->runs = (edges + 1) / 2;
    advance(&w->blanks, w->blank_stride);
}

int wavefront_decode_blanks(wavefront *w, int t, rans_decoder *d) {
    front cells = blank_contexts(w, t);
    rans_get_run(d, cells.begin, cells.end, (run_lanes){w->context, sizeof(int32_t), w->entries, w->symbols});
    int32_t seen = 0;
    for (int i = cells.begin; i < cells.end; i += 8) seen |= any32(LOAD(i32x8, w->symbols + i) >> 1);
    if (seen) return -1;
    set_blanks(w, cells, w->symbols);
    return 0;
}

/* Whether the cell's values are all within the step's tolerance of the background. */
INLINE int is_blank(const wavefront *w, int cell) {
    int tolerance = (w->step - LOSSLESS_STEP) >> 5;
    int16_t low = MAX(0, w->background - tolerance) - w->offset,
            high = MIN(w->top, w->background + tolerance) - w->offset;
    shorts least = SPLAT(shorts, low), most = SPLAT(shorts, high);
    const int16_t *lanes = w->by_lane + 8 * cell * LANE_PITCH;
#pragma GCC unroll 8
    for (int y = 0; y < 8; y++)
        for (int i = 0; i < CHUNK; i += SHORTS) {
            shorts values = LOAD(shorts, lanes + y * LANE_PITCH + i);
            least = min_shorts(least, values), most = max_shorts(most, values);
        }
    return !bits_of((ints)((least ^ low) | (most ^ high)) != 0);
}

/* Wide samples are not read by the chunk, so none of their cells is found to be blank. */
void wavefront_log_blanks(wavefront *w, int t) {
    front f = blank_contexts(w, t);
    int32_t *blank = w->symbols, *contexts = w->context;
    for (int i = f.begin; i < f.end; i++) blank[i] = w->range != WIDE && i >= f.first && i <= f.last && is_blank(w, i);
    /* One blank cell between two runs saves less time than the second run costs. */
    for (int i = f.first + 1; i < f.last; i++) blank[i] &= blank[i - 1] | blank[i + 1];
    for (int64_t i = f.begin, at = w->log.lanes; i < f.end; i++, at++) {
        w->log.cells[at] = contexts[i] * w->tokens + blank[i];
        if (w->range == SMALL)
            ((int16_t *)w->log.symbols)[at] = blank[i];
        else
            ((int32_t *)w->log.symbols)[at] = blank[i];
    }
    set_blanks(w, f, blank);
    close_run(&w->log, f);
}
