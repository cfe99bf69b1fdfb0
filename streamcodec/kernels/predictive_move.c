/* Moves samples into and out of the wavefront, and pads its lines.
 *
 * Samples of up to 16 bits go a chunk of steps at a time: every other line holds two steps' values in
 * each entry, so eight lines transpose into sixteen samples of each row.
 */
#include "predictive_wave.h"

enum { READING, WRITING };    /* the block's samples */
enum { PART, WHOLE };         /* how much of a chunk lies in its row */
enum { WIDE_ROW = 512 };      /* from this width on, prefetch along the row and not in the next slice */

/* Moves the part of a lane's chunk that lies in the row, in which it starts at `x`. */
INLINE void move_chunk(void *samples, int size, int width, int64_t at, int x, i16x16 *chunk, int whole,
                       int bytes, int writing) {
    const i16x16 place = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    int from = MAX(0, -x), to = MAX(from, MIN(CHUNK, width - x));
    /* At the block's two ends a whole vector would overrun it. */
    if (__builtin_expect(!whole && (at < 0 || at + CHUNK > size), 0)) {
        for (int i = from; i < to; i++)
            if (writing)
                memcpy((uint8_t *)samples + (at + i) * bytes, (int16_t *)chunk + i, bytes);
            else
                (*chunk)[i] = get_sample(samples, at + i, bytes);
        return;
    }
    uint8_t *memory = (uint8_t *)samples + at * bytes;
    i16x16 moved = *chunk;
    if (!writing || !whole) {
        i16x16 stored = bytes == 1 ? widen8(LOAD(u8x16, memory)) : LOAD(i16x16, memory);
        i16x16 inside = greater16(SPLAT(u16x16, to - from), (u16x16)(place - (int16_t)from));
        moved = whole ? stored : SELECT(writing ? inside : ~inside, moved, stored);
    }
    if (!writing)
        *chunk = moved;
    else if (bytes == 1)
        STORE(memory, CONVERT(u8x16, moved));
    else
        STORE(memory, moved);
}

INLINE void move_chunks(const wavefront *w, int t, void *samples, int bytes, int writing) {
    int height = w->height, width = w->width, size = w->size;
    /* There are too many rows at once for the processor to see where each is going. */
    int ahead = width < WIDE_ROW ? height * width + CHUNK : 128;
    i16x16 *by_lane = w->by_lane;
    for (int slice = MIN(w->planes * w->depth - 1, (t + CHUNK) / w->period); slice >= 0; slice--) {
        int x = t - slice * w->period - LEFT, y = MAX(0, (x - width + 2) >> 1),
            end = MIN(height, (x + CHUNK + 1) >> 1);
        if (y >= height) break;
        int64_t at = ((int64_t)slice * height + y) * width + x - 2 * y;
        /* The rows that end in this chunk, those that fill it, and those that begin in it. */
        for (; y < end && x - 2 * y + CHUNK > width; y++, at += width - 2)
            move_chunk(samples, size, width, at, x - 2 * y, by_lane + y, PART, bytes, writing);
        for (int inside = MIN(end, (x >> 1) + 1); y < inside; y++, at += width - 2) {
            move_chunk(samples, size, width, at, x - 2 * y, by_lane + y, WHOLE, bytes, writing);
            __builtin_prefetch((void *)((uintptr_t)samples + (at + ahead) * bytes), 0, 2);
        }
        for (; y < end; y++, at += width - 2)
            move_chunk(samples, size, width, at, x - 2 * y, by_lane + y, PART, bytes, writing);
    }
}

void wavefront_read_chunk(const wavefront *w, int t, const void *samples) {
    REQUIRE(!w->wide && t % CHUNK == 0);
    front f = chunk_at(w, t);
    i16x16 *by_lane = w->by_lane, background = SPLAT(i16x16, w->background);
    for (int y = f.begin; y < f.end && w->background >= 0; y++) by_lane[y] = background;
    if (w->bytes == 1) move_chunks(w, t, (void *)samples, 1, READING);
    else move_chunks(w, t, (void *)samples, 2, READING);
    int32_t *by_step = w->by_step, stride = w->stride;
    for (int y = f.begin; y < f.end; y += 8) {
        i32x8 rows[8];
        for (int i = 0; i < 8; i++) rows[i] = (i32x8)by_lane[y + i];
        transpose32(rows);
        for (int i = 0; i < 8; i++) STORE(by_step + i * stride + y, rows[i]);
    }
}

const int32_t *wavefront_read_line(const wavefront *w, front f, const void *samples) {
    int32_t *lines = w->by_step;
    if (!w->wide) return lines + f.t % CHUNK / 2 * w->stride;
    FOR_EACH_SAMPLE(w, f, s) lines[s.y] = ((const int32_t *)samples)[s.at];
    return lines;
}

__attribute__((noinline)) static void write_chunk(const wavefront *w, int last_step, void *samples) {
    front f = chunk_at(w, last_step & -CHUNK);
    const int32_t *lines[8];
    for (int i = 0; i < 8; i++)
        lines[i] = line_back(&w->values, MAX(0, last_step - f.t - 2 * i - 1) * w->stride);
    i16x16 *by_lane = w->by_lane;
    for (int y = f.begin; y < f.end; y += 8) {
        i32x8 rows[8];
        for (int i = 0; i < 8; i++) rows[i] = LOAD(i32x8, lines[i] + y);
        transpose32(rows);
        for (int i = 0; i < 8; i++) by_lane[y + i] = (i16x16)rows[i] ^ -32768;
    }
    if (w->bytes == 1) move_chunks(w, f.t, samples, 1, WRITING);
    else move_chunks(w, f.t, samples, 2, WRITING);
}

/* Rows below the bottom repeat the last row. Rows above the top repeat row 0, and run ahead of it on
 * its latest value. */
INLINE void extend_rows(int32_t *const *line, int height, int above, int below, int paired) {
    int32_t latest = line[0][0], ahead = paired ? both_halves(latest) : latest;
    for (int up = 1; up <= above; up++)
        for (int dx = 0; dx <= MIN(3, 2 * up); dx++) line[2 * up - dx][-up] = dx ? ahead : latest;
    for (int down = 0; down < below; down++) line[0][height + down] = line[2][height + down - 1];
}

void wavefront_finish_line(wavefront *w, front f, void *samples) {
    int32_t *value[7], *error[3], kept = w->wide ? -1 : -65536;
    /* One by one, as they were stored: a wider load would wait for those stores. */
    for (int i = 0; i < 7; i++) value[i] = ((int32_t *volatile *)w->values.recent)[i];
    for (int i = 0; i < 3; i++) error[i] = ((int32_t *volatile *)w->errors.recent)[i];
    /* The padding between slices repeats the nearest sample. */
    FOR_EACH_SEAM(w, f, y)
        for (int64_t i = 0; i < 3; i++) {
            value[0][y + i] = (value[1][y + i - (i < 2)] & kept) | ((uint32_t)value[1][y + i] >> 16 & ~kept);
            error[0][y + i] = error[1][y + i - (i < 2)];
        }
    extend_rows(value, w->height, 3, 2, !w->wide);
    extend_rows(error, w->height, 1, 1, 0);
    if (samples && w->wide)
        FOR_EACH_SAMPLE(w, f, s) ((int32_t *)samples)[s.at] = value[0][s.y] + (1 << 23);
    else if (samples && ((f.t + 1) % CHUNK == 0 || f.t + 1 == w->steps))
        write_chunk(w, f.t, samples);
    advance(&w->values, w->stride, 6);
    advance(&w->errors, w->stride, 2);
    w->phase = w->phase + 1 < w->period ? w->phase + 1 : 0;
}
