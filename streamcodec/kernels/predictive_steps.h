/* The steps of the predictive codec's wavefront, in both directions (spec/predictive.md).
 *
 * At each step, both directions predict the lanes that are not blank, get a symbol for each, and record the value
 * and the error that later steps predict from. The decoder reads the symbols; the encoder makes them from the
 * samples, and logs them. The file that includes this names the two functions DECODE and LOG.
 */
#include "predictive_predict.h"

/* A step's lines, copied out of the wavefront so that a loop can keep them in registers. */
typedef struct {
    value *values;
    number *errors;
    const number *prediction, *scale;
} canvas;

INLINE canvas canvas_of(const wavefront *w) {
    return (canvas){values_at(w, 0), errors_at(w, 0), w->prediction, w->scale};
}

/* Symbols go outwards from the prediction by turns, starting on its nearer side. */
INLINE lanes value_of(const constants *c, lanes prediction, lanes symbol, int variant) {
    const int escapes = variant & ESCAPES, lossy = variant & LOSSY;
    lanes halves = prediction >> 3, folded = escapes ? symbol - lesser(symbol, c->escapes) : symbol;
    lanes below = ((halves + folded) & 1) - 1, result = (halves + 1 + (folded ^ below)) >> 1;
    if (lossy) {
        lanes far = lesser((folded + 1) >> 1, c->most_steps) * c->step;
        result = (prediction + 8 + (far ^ below) - below) >> 4;
    }
    result = lesser(greater(result, c->lowest), c->highest);
    if (!escapes) return result;
    /* Symbol 1 is the background. The lossy variant also serves blocks without one, where -1 matches nothing. */
    return SELECT(symbol == (lossy ? 2 * c->escapes - 1 : c->escapes), c->background, result);
}

/* Keeps a value, and the mean of its error and of the error that was expected. */
INLINE void record(const canvas *to, int64_t y, lanes result, lanes prediction) {
    STORE(to->errors + y, error_of(distance(16 * result, prediction), LOAD(lanes, to->scale + y)));
    store_values(to->values + y, result);
}

/* Fills the blank lanes before run `index`, or after the last, over what the run before them spilled. */
INLINE void fill_blanks(const wavefront *w, const constants *c, front f, int index) {
    const canvas to = canvas_of(w);
    int64_t from = index ? MAX(w->run[index - 1].end, f.begin) : f.begin;
    int64_t end = index < w->runs ? MIN(w->run[index].begin, f.end) : f.end;
    for (int64_t y = from; y < end; y += LANES)
        store_values(to.values + y, c->background), STORE(to.errors + y, all(NO_ERROR));
}

/* Fills in the padding of this step's line. */
INLINE void pad(const wavefront *w, front f) {
    value *values[7];
    number *errors[3];
    for (int i = 0; i < 7; i++) values[i] = values_at(w, i);
    for (int i = 0; i < 3; i++) errors[i] = errors_at(w, i);
    /* Between slices it repeats the north-east on the left, and the west on the right. */
    FOR_EACH_SEAM(w, f, y) {
        memcpy(values[0] + y, values[1] + y - 1, 2 * sizeof(value)), values[0][y + 2] = values[1][y + 2];
        memcpy(errors[0] + y, errors[1] + y - 1, 2 * sizeof(number)), errors[0][y + 2] = errors[1][y + 2];
    }
    /* Rows above the top repeat row 0, and run ahead of it on its latest value. */
    value latest = values[0][0];
    for (int up = 1; up <= 3; up++)
        for (int dx = 0; dx <= MIN(3, 2 * up); dx++) values[2 * up - dx][-up] = latest;
    errors[0][-1] = errors[1][-1] = errors[2][-1] = errors[0][0];
    /* Rows below the bottom repeat the last row. */
    int64_t height = w->height;
    for (int down = 0; down < 2; down++) values[0][height + down] = values[2][height + down - 1];
    errors[0][height] = errors[2][height - 1];
}

/* Pads the line and moves on to the next. Writes the samples that are ready, unless `samples` is null. */
INLINE void finish_line(wavefront *w, front f, void *samples) {
    pad(w, f);
    /* A few lanes at each step, since a burst of prefetches would wait for memory. */
    for (int64_t y = f.t & (CHUNK - 1); y < w->height && !IS_WIDE; y += CHUNK)
        __builtin_prefetch((void *)w->wanted[y], 0, 2);
    if (samples && IS_WIDE) {
        const value *line = values_at(w, 0);
        FOR_EACH_SAMPLE(w, f, s) ((int32_t *)samples)[s.at] = line[s.y] + (1 << 23);
    } else if (samples && ((f.t + 1) % CHUNK == 0 || f.t + 1 == w->steps))
        wavefront_write_chunk(w, f.t, samples);
    advance(&w->values, w->stride);
    advance(&w->errors, w->stride);
    w->phase = w->phase + 1 < w->period ? w->phase + 1 : 0;
}

/* Decoding */

INLINE void rebuild(const wavefront *w, const constants *c, front f, int variant) {
    const canvas to = canvas_of(w);
    const int32_t *symbols = w->symbols;
    for (int64_t y = f.begin; y < f.end; y += LANES) {
        lanes prediction = LOAD(lanes, to.prediction + y);
        record(&to, y, value_of(c, prediction, load_ints(symbols + y), variant), prediction);
    }
}

INLINE void decode_run(const wavefront *w, const constants *c, front f, rans_decoder *d) {
    rans_get_run(d, f.begin, f.end, (run_lanes){w->context, sizeof(number), w->entries, w->symbols});
    if (!IS_SMALL && w->step > LOSSLESS_STEP)
        rebuild(w, c, f, ESCAPES | LOSSY);
    else if (w->background >= 0)
        rebuild(w, c, f, ESCAPES);
    else
        rebuild(w, c, f, PLAIN);
}

int DECODE(wavefront *w, rans_decoder *d, const uint8_t *missing, void *samples) {
    constants c = {0};
    set_constants(&c, w);
    for (int t = 0; t < w->steps; t++) {
        if (t % CHUNK == 0 && w->background >= 0 && wavefront_decode_blanks(w, t, d)) return -1;
        front f = front_at(w, t);
        if (w->runs) predict(w, &c, f, missing);
        for (int i = 0; i < w->runs; i++) {
            front part = run_at(w, f, i);
            fill_blanks(w, &c, f, i);
            if (part.first <= part.last) decode_run(w, &c, part, d);
        }
        fill_blanks(w, &c, f, w->runs);
        finish_line(w, f, samples);
    }
    return 0;
}

/* Encoding */

/* floor(a / b). One division in floats is exact while |a| < 2**21; a second one mends a wider one. */
INLINE ints divide(ints a, ints b) {
    floats inverse = 1.0f / CONVERT(floats, b);
    ints rough = IS_WIDE ? CONVERT(ints, CONVERT(floats, a) * inverse) : (ints){0};
    floats rest = (CONVERT(floats, a - rough * b) + 0.5f) * inverse;
    return rough + CONVERT(ints, rest) + ((ints)rest >> 31);
}

/* The inverse of value_of: a signed distance, folded. Only the lossy variant looks at the context. */
INLINE lanes symbol_of(const constants *c, lanes prediction, lanes sample, lanes context, int variant) {
    const int lossy = variant & LOSSY;
    lanes halves = prediction >> 3, symbol = 2 * sample - 1 - halves;
    if (lossy)
        symbol =
            2 * (lanes)divide((ints)(16 * sample - 1 - prediction + (c->step >> 1)), (ints)c->step) - 1 + (halves & 1);
    symbol ^= symbol >> (LANE_BITS - 1);
    if (!(variant & ESCAPES)) return symbol;
    /* A sample near enough to the background becomes it, if two of its neighbours are. */
    lanes escaping = sample == c->background, tolerance = (c->step - LOSSLESS_STEP) >> 5;
    if (lossy) escaping |= ~((distance(sample, c->background) > tolerance) | (c->first_near + 32 > context));
    return SELECT(escaping, c->escapes, symbol + lesser(symbol, c->escapes));
}

/* From 4 on, a token is the top of the symbol as a float. Below that it is the symbol. */
INLINE lanes token_of(lanes symbol) {
    lanes top = float_top(symbol, RUN_MANTISSA) - ((FLOAT_BIAS + 1) << RUN_MANTISSA);
    return (lanes)max_shorts((shorts)top, (shorts)(symbol & ((1 << RUN_MANTISSA) - 1)));
}

/* Makes and logs the symbols of a run of lanes, and records what the decoder will make of them. */
INLINE void log_lanes(const wavefront *w, const constants *c, front f, const value *line, int variant) {
    const canvas to = canvas_of(w);
    const number *contexts = w->context;
    int16_t *cells = (int16_t *)w->log.cells + w->log.lanes - f.begin;
    number *symbols = (number *)w->log.symbols + w->log.lanes - f.begin;
    for (int64_t y = f.begin; y < f.end; y += LANES) {
        lanes sample = load_values(line + y), prediction = LOAD(lanes, to.prediction + y);
        lanes context = LOAD(lanes, contexts + y), idle = context == c->idle;
        lanes symbol = symbol_of(c, prediction, sample, context, variant) & ~idle;
        if (variant & LOSSY)
            sample = value_of(c, prediction, symbol, variant);
        else if (!IS_SMALL) /* it may be missing */
            sample = SELECT(idle, prediction >> 4, sample);
        record(&to, y, sample, prediction);
        STORE(symbols + y, symbol);
        store_shorts(cells + y, multiply_short(context, c->tokens) + token_of(symbol));
    }
}

INLINE void log_run(wavefront *w, const constants *c, front f, const value *line) {
    if (!IS_SMALL && w->step > LOSSLESS_STEP)
        log_lanes(w, c, f, line, ESCAPES | LOSSY);
    else if (w->background >= 0)
        log_lanes(w, c, f, line, ESCAPES);
    else
        log_lanes(w, c, f, line, PLAIN);
    close_run(&w->log, f);
}

/* This step's samples, as values. */
INLINE const value *read_line(const wavefront *w, front f, const void *samples) {
    value *lines = (value *)w->by_step;
    if (!IS_WIDE) return lines + f.t % CHUNK * w->stride;
    FOR_EACH_SAMPLE(w, f, s) lines[s.y] = ((const int32_t *)samples)[s.at] - (1 << 23);
    return lines;
}

void LOG(wavefront *w, const void *samples, const uint8_t *missing, void *reconstruction) {
    constants c = {0};
    set_constants(&c, w);
    for (int t = 0; t < w->steps; t++) {
        if (t % CHUNK == 0 && !IS_WIDE) wavefront_read_chunk(w, t, samples);
        if (t % CHUNK == 0 && w->background >= 0) wavefront_log_blanks(w, t);
        front f = front_at(w, t);
        const value *line = read_line(w, f, samples);
        if (w->runs) predict(w, &c, f, missing);
        for (int i = 0; i < w->runs; i++) {
            front part = run_at(w, f, i);
            fill_blanks(w, &c, f, i);
            if (part.first <= part.last) log_run(w, &c, part, line);
        }
        fill_blanks(w, &c, f, w->runs);
        finish_line(w, f, reconstruction);
    }
}
