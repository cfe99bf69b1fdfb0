/* The predictive codec's entry points: a block's tables and residuals, in both directions (spec/predictive.md). */
#include "predictive_wave.h"
#include "rans_put_run.h"

enum { BAD_MODELS = -1, BAD_TABLES = -2, BAD_RESIDUALS = -3 }; /* as in predictive.py */

static decode_steps *const DECODERS[] = {wavefront_decode_small, wavefront_decode_medium, wavefront_decode_wide};
static log_steps *const LOGGERS[] = {wavefront_log_small, wavefront_log_medium, wavefront_log_wide};

EXPORT sbc_predictive_scratch(const block *b, int64_t encoding) {
    wavefront w;
    return wavefront_lay_out(&w, b, NULL, encoding);
}

/* Fills the samples at `address`. Returns 0, or what was bad. */
EXPORT sbc_predictive_decode(const block *b, const uint32_t *numbers, int64_t count,
                             const uint8_t *table_bytes, int64_t table_size, const uint8_t *data,
                             int64_t size, const uint8_t *missing, void *scratch, int64_t address) {
    wavefront w;
    wavefront_lay_out(&w, b, scratch, DECODING);
    if (wavefront_start(&w, numbers, count, missing)) return BAD_MODELS;
    rans_tables tables = {w.idle, w.tokens, b->precision, w.frequency};
    if (rans_read_tables(tables, table_bytes, table_size) != table_size) return BAD_TABLES;
    rans_run_decoding_table(tables, w.table);
    rans_decoder d;
    if (rans_start_decoder(&d, b->states, b->precision, w.table, data, size)) return BAD_RESIDUALS;
    if (DECODERS[w.range](&w, &d, missing, (void *)(intptr_t)address)) return BAD_RESIDUALS;
    return rans_finished(&d) ? 0 : BAD_RESIDUALS;
}

/* Neighbouring lanes count into different copies, or flat areas would wait on one counter. */
static void count_cells(const wavefront *w) {
    int used = (w->idle + 1) * w->tokens;
    uint32_t *counts = w->counts;
    const uint16_t *cells = w->log.cells;
    for (int k = 0; k < COUNT_COPIES; k++) memset(counts + k * MAX_CELLS, 0, 4 * used);
    for (const uint16_t *end = cells + w->log.lanes; cells < end; cells += 8)
        for (int k = 0; k < 8; k++) (counts + k % COUNT_COPIES * MAX_CELLS)[cells[k]]++;
    for (int k = 1; k < COUNT_COPIES; k++)
        for (int i = 0; i < used; i++) counts[i] += counts[k * MAX_CELLS + i];
}

/* Codes the log from its end back to its start. Returns the stream's first byte. */
INLINE uint8_t *emit(const wavefront *w, rans_encoder *encoder, int symbol_size) {
    rans_encoder e = RANS_BORROW_ENCODER(encoder);
    const uint16_t *cells = w->log.cells + w->log.lanes;
    uint8_t *symbols = (uint8_t *)w->log.symbols + w->log.lanes * symbol_size;
    for (const range *r = w->log.runs + w->log.run_count; r-- > w->log.runs;) {
        cells -= r->end - r->begin, symbols -= (r->end - r->begin) * symbol_size;
        rans_put_run(&e, r->begin, r->end, (logged_lanes){cells, symbols, symbol_size});
    }
    return rans_finish_encoder(&e);
}

static int encode(const block *b, const uint32_t *numbers, int64_t count, const void *samples, const uint8_t *missing,
                  void *scratch, void *reconstruction, uint8_t *out, int64_t size, int64_t *lengths) {
    wavefront w;
    wavefront_lay_out(&w, b, scratch, ENCODING);
    if (wavefront_start(&w, numbers, count, missing)) return BAD_MODELS;
    /* rANS works backwards, and needs its tables first, so a first pass only logs the symbols. */
    LOGGERS[w.range](&w, samples, missing, reconstruction);
    count_cells(&w);
    rans_tables tables = {w.idle, w.tokens, b->precision, w.frequency};
    lengths[0] = rans_write_tables(tables, w.counts, out);
    rans_run_encoding_table(tables, w.table);
    rans_encoder e;
    rans_start_encoder(&e, b->states, b->precision, w.table, out + size);
    lengths[1] = out + size - (w.range == SMALL ? emit(&w, &e, sizeof(int16_t)) : emit(&w, &e, sizeof(int32_t)));
    return 0;
}

/* Writes the tables at the start of `out` and the residuals at its end, and their lengths to `lengths`.
 * `reconstruction` may be null. Returns 0 or BAD_MODELS. */
EXPORT sbc_predictive_encode(const block *b, const uint32_t *numbers, int64_t count, const void *samples,
                             const uint8_t *missing, void *scratch, void *reconstruction, uint8_t *out,
                             int64_t size, int64_t *lengths) {
    return encode(b, numbers, count, samples, missing, scratch, reconstruction, out, size, lengths);
}

/* All of the encoder, for the caller's integers of up to 16 bits at `address`: it sets the block's `base`, `top` and
 * `background`, and then does what sbc_predictive_fit and sbc_predictive_encode do. `scratch` must suit both, at
 * any top and background. Returns the count of the models' numbers, or 0 if all samples are equal. */
EXPORT sbc_predictive_encode_samples(block *b, int64_t is_signed, const plan *plan, int64_t address, void *scratch,
                                     uint32_t *numbers, uint8_t *out, int64_t size, int64_t *lengths) {
    const void *samples = (const void *)(intptr_t)address;
    predictive_find_range(b, samples, is_signed);
    if (!b->top) return 0;
    b->background = predictive_find_background(b, samples, NULL);
    int64_t count = predictive_fit(b, plan, samples, NULL, scratch, numbers);
    return encode(b, numbers, count, samples, NULL, scratch, NULL, out, size, lengths) ? BAD_MODELS : count;
}
