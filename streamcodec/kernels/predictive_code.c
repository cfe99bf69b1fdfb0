/* The predictive codec's residuals, in both directions (spec/predictive.md).
 *
 * At each step of the wavefront, both directions predict the lanes that are not blank, get a symbol for each,
 * and record the value and the error that later steps predict from. The decoder reads the symbols; the encoder
 * makes them from the samples, and codes them once it has counted them all.
 */
#include "predictive_wave.h"

enum { BAD_MODELS = -1, BAD_TABLES = -2, BAD_RESIDUALS = -3 }; /* as in predictive.py */

/* Reconstruction */

/* A step's lines, copied out of the wavefront so that a loop can keep them in registers. */
typedef struct {
    int32_t *values, *errors;
    const int32_t *west, *prediction, *scale;
    const constants *all;
} canvas;

INLINE canvas canvas_of(const wavefront *w) {
    return (canvas){
        w->values.recent[0], w->errors.recent[0], w->values.recent[1], w->prediction, w->scale, &w->all};
}

/* Symbols go outwards from the prediction by turns, starting on its nearer side. */
INLINE i32x8 value_of(const canvas *c, int64_t y, i32x8 symbol, int variant) {
    const int escapes = variant & ESCAPES, lossy = variant & LOSSY;
    i32x8 prediction = LOAD(i32x8, c->prediction + y), halves = prediction >> 3;
    i32x8 folded = escapes ? symbol - (c->all->escapes & GREATER(symbol, 0)) : symbol;
    i32x8 below = ((halves + folded) & 1) - 1, value = (halves + 1 + (folded ^ below)) >> 1;
    if (lossy) {
        i32x8 distance = min32((folded + 1) >> 1, c->all->most_steps) * c->all->step;
        value = (prediction + 8 + (distance ^ below) - below) >> 4;
    }
    value = min32(max32(value, c->all->lowest), c->all->highest);
    if (!escapes) return value;
    /* Symbol 1 is the background. The lossy variant also serves blocks without one, where -1 matches nothing. */
    i32x8 escape = lossy ? 2 * c->all->escapes - 1 : c->all->escapes;
    return SELECT(EQUAL(symbol, escape), c->all->background, value);
}

INLINE void record_value(const canvas *c, int64_t y, i32x8 value, int wide) {
    STORE(c->values + y, wide ? value : value << 16 | (i32x8)(LOAD(u32x8, c->west + y) >> 16));
}

/* Keeps a value, and the mean of its error and of the error that was expected. */
INLINE void record(const canvas *c, int64_t y, i32x8 value, int wide) {
    i32x8 error = (abs32(16 * value - LOAD(i32x8, c->prediction + y)) + LOAD(i32x8, c->scale + y)) >> 1;
    STORE(c->errors + y, min32(error, SPLAT(i32x8, MAX_SCALE)));
    record_value(c, y, value, wide);
}

/* Blank cells: eight lanes by a chunk of steps, all background, and so neither predicted nor coded */

/* Puts the cells' contexts in `w->context`, and returns the cells as if they were lanes. */
static front blank_contexts(const wavefront *w, int t) {
    front lanes = chunk_at(w, t), f = front_between(t, lanes.first / 8, lanes.last / 8);
    const int32_t *before = line_back(&w->blanks, w->blank_stride);
    const int32_t *back = line_back(&w->blanks, w->blanks.size - w->blank_stride);
    for (int i = f.begin; i < f.end; i++)
        w->context[i] = i < f.first || i > f.last
                            ? w->idle
                            : w->first_blank + before[i] + 2 * before[i - 1] + 4 * back[i];
    return f;
}

/* Keeps which cells are blank, and lists the runs of lanes between them. */
static void set_blanks(wavefront *w, front f, const int32_t *blank) {
    int32_t *kept = line_back(&w->blanks, 0);
    kept[f.first - 1] = w->runs = 0;
    for (int i = f.first; i <= f.last; i++) {
        if ((kept[i] = blank[i])) continue;
        if (i == f.first || kept[i - 1]) w->run[w->runs++].begin = 8 * i;
        w->run[w->runs - 1].end = 8 * i + 8;
    }
    advance(&w->blanks, w->blank_stride, 0);
}

/* Fills the blank lanes before run `index`, and returns the run's part of the front, which may be empty. */
INLINE front next_run(const wavefront *w, front f, int index) {
    range run = index < w->runs ? w->run[index] : (range){f.end, f.end};
    int from = index ? MAX(w->run[index - 1].end, f.begin) : f.begin, to = MIN(run.begin, f.end);
    if (w->background >= 0 && from < to) {
        const canvas c = canvas_of(w);
        for (int y = from, wide = w->wide; y < to; y += 8)
            record_value(&c, y, c.all->background, wide), STORE(c.errors + y, (i32x8){0});
    }
    return front_between(f.t, MAX(f.first, run.begin), MIN(f.last, run.end - 1));
}

EXPORT sbc_predictive_scratch(const block *b, int64_t encoding) {
    wavefront w;
    return wavefront_lay_out(&w, b, NULL, encoding);
}

/* Decoding */

INLINE void get_symbols(const wavefront *w, front f, rans_decoder *decoder) {
    rans_decoder d = RANS_BORROW_DECODER(decoder);
    rans_get_run(&d, f.begin, f.end, w->context);
    decoder->at = d.at;
}

INLINE void rebuild(const wavefront *w, front f, int variant) {
    const canvas c = canvas_of(w);
    const int32_t *symbols = w->context;
    for (int64_t y = f.begin; y < f.end; y += 8)
        record(&c, y, value_of(&c, y, LOAD(i32x8, symbols + y), variant), variant & WIDE);
}

INLINE void decode_run(const wavefront *w, front f, rans_decoder *d) {
    get_symbols(w, f, d);
    if (w->wide)
        rebuild(w, f, ESCAPES | LOSSY | WIDE);
    else if (w->step > LOSSLESS_STEP)
        rebuild(w, f, ESCAPES | LOSSY);
    else if (w->background >= 0)
        rebuild(w, f, ESCAPES);
    else
        rebuild(w, f, PLAIN);
}

__attribute__((noinline)) static int decode_blanks(wavefront *w, int t, rans_decoder *d) {
    front cells = blank_contexts(w, t);
    get_symbols(w, cells, d);
    for (int i = cells.first; i <= cells.last; i++)
        if (w->context[i] > 1) return -1;
    set_blanks(w, cells, w->context);
    return 0;
}

/* Fills `samples`. Returns 0, or what was bad. */
EXPORT sbc_predictive_decode(const block *b, const uint32_t *numbers, int64_t count,
                             const uint8_t *table_bytes, int64_t table_size, const uint8_t *data,
                             int64_t size, const uint8_t *missing, void *scratch, void *samples) {
    wavefront w;
    wavefront_lay_out(&w, b, scratch, DECODING);
    if (wavefront_start(&w, numbers, count)) return BAD_MODELS;
    rans_tables tables = {w.idle, w.tokens, b->precision, w.frequency};
    if (rans_read_tables(tables, table_bytes, table_size) != table_size) return BAD_TABLES;
    rans_decoding_table(tables, w.entries);
    rans_decoder d;
    if (rans_start_decoder(&d, b->states, b->precision, w.entries, data, size)) return BAD_RESIDUALS;
    for (int t = 0; t < w.steps; t++) {
        if (t % CHUNK == 0 && w.background >= 0 && decode_blanks(&w, t, &d)) return BAD_RESIDUALS;
        front f = front_at(&w, t);
        for (int i = 0; i <= w.runs; i++) {
            front part = next_run(&w, f, i);
            if (part.first > part.last) continue;
            wavefront_predict(&w, part, missing);
            decode_run(&w, part, &d);
        }
        wavefront_finish_line(&w, f, samples);
    }
    return rans_finished(&d) ? 0 : BAD_RESIDUALS;
}

/* Encoding. rANS works backwards, so a first pass logs each run: the lanes' contexts and symbols, then
 * the run's range. */

/* floor(a / b). One division in floats is exact while |a| < 2**21; a second one mends a wider one. */
INLINE i32x8 divide(i32x8 a, i32x8 b, int wide) {
    f32x8 inverse = 1.0f / CONVERT(f32x8, b);
    i32x8 rough = wide ? CONVERT(i32x8, CONVERT(f32x8, a) * inverse) : (i32x8){0};
    f32x8 rest = (CONVERT(f32x8, a - rough * b) + 0.5f) * inverse;
    return rough + CONVERT(i32x8, rest) + ((i32x8)rest >> 31);
}

/* The largest error that the step allows. */
INLINE int tolerance_of(const wavefront *w) { return (w->step - LOSSLESS_STEP) >> 5; }

/* Counts the tokens of the run that was just logged, and closes it. */
static void close_run(wavefront *w, front f) {
    int32_t *cells = w->context, length = f.end - f.begin, tokens = w->tokens;
    uint32_t *counts = w->counts, *log = w->log;
    for (int64_t i = 0; i < length; i += 8) {
        u32x8 logged = LOAD(u32x8, log + i);
        i32x8 index = run_index(logged, tokens);
        /* Neighbouring lanes count into different copies, or flat areas would wait on one counter. */
        STORE(cells + i, index * COUNT_COPIES + (i32x8){0, 1, 2, 3, 0, 1, 2, 3});
    }
    for (int64_t i = 0; i < length; i += 8)
        for (int k = 0; k < 8; k++) counts[cells[i + k]]++;
    STORE(log + length, (range){f.begin, f.end});
    w->log += length + 2;
}

/* Makes and logs the symbols of a run of lanes, and records what the decoder will make of them. */
INLINE void encode_lanes(const wavefront *w, front f, const int32_t *line, int variant) {
    const int escapes = variant & ESCAPES, lossy = variant & LOSSY, wide = variant & WIDE;
    const canvas c = canvas_of(w);
    const int32_t *contexts = w->context, idle_context = w->idle, half = f.t % 2 * 16;
    const int tolerance = tolerance_of(w), surrounded = w->first_near + 32;
    uint32_t *log = w->log;
    for (int64_t y = f.begin; y < f.end; y += 8, log += 8) {
        i32x8 value = (wide ? LOAD(i32x8, line + y) : LOAD(i32x8, line + y) >> half & 65535) + c.all->lowest;
        i32x8 prediction = LOAD(i32x8, c.prediction + y), halves = prediction >> 3;
        i32x8 context = LOAD(i32x8, contexts + y), idle = EQUAL(context, idle_context);
        /* The inverse of value_of: a signed distance, folded. */
        i32x8 symbol = 2 * value - 1 - halves;
        if (lossy)
            symbol = 2 * divide(16 * value - 1 - prediction + (c.all->step >> 1), c.all->step, wide) - 1 +
                     (halves & 1);
        symbol ^= symbol >> 31;
        if (escapes) {
            i32x8 escaping = EQUAL(value, c.all->background);
            if (lossy) escaping |= ~(GREATER(abs32(value - c.all->background), tolerance) | GREATER(surrounded, context));
            symbol = SELECT(escaping, c.all->escapes, symbol + (c.all->escapes & GREATER(symbol, 0)));
        }
        symbol &= ~idle;
        record(&c, y, lossy ? value_of(&c, y, symbol, ESCAPES | LOSSY) : SELECT(idle, prediction >> 4, value), wide);
        STORE(log, context << SYMBOL_BITS | symbol);
    }
}

__attribute__((noinline)) static void encode_run(wavefront *w, front f, const int32_t *line) {
    if (w->wide)
        encode_lanes(w, f, line, ESCAPES | LOSSY | WIDE);
    else if (w->step > LOSSLESS_STEP)
        encode_lanes(w, f, line, ESCAPES | LOSSY);
    else if (w->background >= 0)
        encode_lanes(w, f, line, ESCAPES);
    else
        encode_lanes(w, f, line, PLAIN);
    close_run(w, f);
}

/* Wide samples are not read by the chunk, so none of their cells is found to be blank. */
static void encode_blanks(wavefront *w, int t) {
    front f = blank_contexts(w, t);
    uint16_t low = MAX(0, w->background - tolerance_of(w)),
             spread = MIN(w->top, w->background + tolerance_of(w)) - low;
    for (int i = f.begin; i < f.end; i++) {
        int is_candidate = !w->wide && w->context[i] != w->idle;
        i16x16 differs = {0};
        for (int k = 0; k < 8 && is_candidate; k++)
            differs |= greater16((u16x16)w->by_lane[8 * i + k] - low, SPLAT(u16x16, spread));
        w->line[i] = is_candidate && !any32((i32x8)differs);
    }
    for (int i = f.begin; i < f.end; i++) {
        /* One blank cell between two runs saves less time than the second run costs. */
        if (i > f.first && i < f.last && !w->line[i - 1] && !w->line[i + 1]) w->line[i] = 0;
        w->log[i - f.begin] = (uint32_t)w->context[i] << SYMBOL_BITS | w->line[i];
    }
    set_blanks(w, f, w->line);
    close_run(w, f);
}

/* Codes the log from its end back to `first`. Returns the stream's first byte. */
__attribute__((noinline)) static uint8_t *emit(const wavefront *w, const uint32_t *first,
                                               rans_encoder *encoder) {
    rans_encoder e = RANS_BORROW_ENCODER(encoder);
    for (const uint32_t *log = w->log; log > first;) {
        range r = LOAD(range, log - 2);
        log -= r.end - r.begin + 2;
        for (int i = 0; i < r.end - r.begin; i += 16)
            __builtin_prefetch((void *)((uintptr_t)(log + i) - 2048));
        rans_put_run(&e, r.begin, r.end, log, w->tokens, w->line, w->context);
    }
    return rans_finish_encoder(&e);
}

/* Writes the tables at the start of `out` and the residuals at its end, and their lengths to `lengths`.
 * `reconstruction` may be null. Returns 0 or BAD_MODELS. */
EXPORT sbc_predictive_encode(const block *b, const uint32_t *numbers, int64_t count, const void *samples,
                             const uint8_t *missing, void *scratch, void *reconstruction, uint8_t *out,
                             int64_t size, int64_t *lengths) {
    wavefront w;
    wavefront_lay_out(&w, b, scratch, ENCODING);
    if (wavefront_start(&w, numbers, count)) return BAD_MODELS;
    int cells = (w.idle + 1) * w.tokens;
    memset(w.counts, 0, 4 * COUNT_COPIES * cells);
    /* First pass: log and count the symbols. */
    const uint32_t *log = w.log;
    for (int t = 0; t < w.steps; t++) {
        if (t % CHUNK == 0 && !w.wide) wavefront_read_chunk(&w, t, samples);
        if (t % CHUNK == 0 && w.background >= 0) encode_blanks(&w, t);
        front f = front_at(&w, t);
        const int32_t *line = wavefront_read_line(&w, f, samples);
        for (int i = 0; i <= w.runs; i++) {
            front part = next_run(&w, f, i);
            if (part.first > part.last) continue;
            wavefront_predict(&w, part, missing);
            encode_run(&w, part, line);
        }
        wavefront_finish_line(&w, f, reconstruction);
    }
    /* Second pass: make tables of the counts, and code the log with them. */
    for (int i = 0; i < cells; i++) {
        const uint32_t *copies = w.counts + COUNT_COPIES * i;
        w.counts[i] = copies[0] + copies[1] + copies[2] + copies[3];
    }
    rans_tables tables = {w.idle, w.tokens, b->precision, w.frequency};
    lengths[0] = rans_write_tables(tables, w.counts, out);
    rans_encoding_table(tables, w.entries);
    rans_encoder e;
    rans_start_encoder(&e, b->states, b->precision, w.entries, out + size);
    lengths[1] = out + size - emit(&w, log, &e);
    return 0;
}
