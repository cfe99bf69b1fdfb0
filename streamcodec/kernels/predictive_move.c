/* Moves samples of up to 16 bits between the caller's memory and the wavefront, a chunk of steps at a time.
 *
 * A chunk's lines transpose into sixteen samples of each row. Nothing beside a row is touched, since
 * another thread may be at work there: at a row's ends the sixteen samples slide back into it, and the lanes have a
 * gap of a chunk between them for what then sticks out.
 */
#include "predictive_wave.h"

enum { READING, WRITING }; /* the block's samples */
enum { WIDE_ROW = 512 };   /* from this width on, prefetch along the row and not in the next slice */

/* A sample's bit pattern is its value plus both of these. */
typedef struct {
    int16_t base, offset;
} mapping;

INLINE void move_chunk(uint8_t *samples, int16_t *values, mapping m, int bytes, int writing) {
    for (int i = 0; i < CHUNK && bytes == 2; i += SHORTS) {
        int16_t shift = m.base + m.offset;
        if (writing)
            STORE(samples + 2 * i, LOAD(shorts, values + i) + shift);
        else
            STORE(values + i, LOAD(shorts, samples + 2 * i) - shift);
    }
    if (bytes == 1 && writing) /* the offset is a multiple of 256 */
        STORE(samples, CONVERT(u8x16, LOAD(u16x16, values)) + (uint8_t)m.base);
    else if (bytes == 1)
        STORE(values, widen8(LOAD(u8x16, samples) - (uint8_t)m.base) - m.offset);
}

/* For rows that are shorter than a chunk. The chunk starts at `x`. */
static void move_singly(uint8_t *row, int16_t *values, int x, int width, mapping m, int bytes, int writing) {
    for (int i = MAX(0, -x); i < MIN(CHUNK, width - x); i++)
        if (writing)
            memcpy(row + (x + i) * bytes, &(uint16_t){values[i] + m.offset + m.base}, bytes == 1 ? 1 : 2);
        else if (bytes == 1)
            values[i] = (uint8_t)(row[x + i] - m.base) - m.offset;
        else
            values[i] = LOAD(uint16_t, row + 2 * (x + i)) - m.base - m.offset;
}

/* Moves the chunks of lanes `y` up to `end`. That of lane y is at `samples` and at `values`, and the others are so many
 * bytes and values further on. */
INLINE void move_lanes(const wavefront *w, int64_t y, int64_t end, uint8_t *samples, int64_t sample_step,
                       int16_t *values, int64_t value_step, int64_t ahead, int bytes, int writing) {
    const mapping m = {w->block->base, w->offset};
    for (uintptr_t *wanted = w->wanted; y < end; y++, samples += sample_step, values += value_step) {
        move_chunk(samples, values, m, bytes, writing);
        wanted[y] = (uintptr_t)samples + ahead;
    }
}

/* The part of a chunk that lies in one slice. Lane 0 would start at column `x`. */
INLINE void move_slice(const wavefront *w, uint8_t *slice, int64_t x, int64_t ahead, int bytes, int writing) {
    int64_t last = w->width - CHUNK, pitch = w->block->strides[2];
    int64_t first = MAX(0, (x - w->width + 2) >> 1), end = MIN(w->height, (x + CHUNK + 1) >> 1);
    int16_t *by_lane = writing ? w->written : w->by_lane;
    for (int64_t y = first; y < end && last < 0; y++)
        move_singly(slice + y * pitch, by_lane + y * LANE_PITCH, x - 2 * y, w->width,
                    (mapping){w->block->base, w->offset}, bytes, writing);
    /* The rows that end in this chunk, those that fill it, and those that begin in it. */
    int64_t bounds[] = {first, MIN(end, MAX(first, (x - last + 1) >> 1)), MIN(end, MAX(first, (x >> 1) + 1)), end};
    for (int part = 0; part < 3 && last >= 0; part++) {
        int64_t y = bounds[part], column = x - 2 * y, inside = MIN(MAX(column, 0), last), slide = part == 1 ? 0 : 2;
        move_lanes(w, y, bounds[part + 1], slice + y * pitch + inside * bytes, pitch + (slide - 2) * bytes,
                   by_lane + y * LANE_PITCH + (inside - column), LANE_PITCH + slide, ahead, bytes, writing);
    }
}

INLINE void move_chunks(const wavefront *w, int t, uint8_t *samples, int bytes, int writing) {
    const int64_t *strides = w->block->strides;
    for (int slice = MIN(w->planes * w->depth - 1, (t + CHUNK) / w->period); slice >= 0; slice--) {
        int x = t - slice * w->period - LEFT, p = slice / w->depth, z = slice % w->depth;
        if (x - w->width + 2 >= 2 * w->height) break;
        /* There are too many rows at once for the processor to see where each is going. */
        int64_t ahead = z + 1 < w->depth ? strides[1] : strides[0] - z * strides[1];
        if (w->width >= WIDE_ROW || w->planes * w->depth == 1) ahead = 128 * bytes;
        move_slice(w, samples + p * strides[0] + z * strides[1], x, ahead, bytes, writing);
    }
}

/* Eight lanes of one line under 128-bit vectors; otherwise of two, half a chunk apart. */
INLINE shorts load_lanes(const int16_t *early, const int16_t *late) {
    return EITHER(shorts, _mm256_loadu2_m128i((const __m128i *)late, (const __m128i *)early), LOAD(shorts, early));
}

void wavefront_read_chunk(const wavefront *w, int t, const void *samples) {
    REQUIRE(w->range != WIDE && t % CHUNK == 0);
    front f = chunk_at(w, t);
    int16_t *by_lane = w->by_lane, *by_step = w->by_step;
    int64_t stride = w->stride;
    const shorts background = SPLAT(shorts, w->background - w->offset);
    for (int64_t y = f.begin, end = w->background >= 0 ? f.end : 0; y < end; y++)
        for (int i = 0; i < CHUNK; i += SHORTS) STORE(by_lane + y * LANE_PITCH + i, background);
    if (w->block->sample_size == 1)
        move_chunks(w, t, (void *)samples, 1, READING);
    else
        move_chunks(w, t, (void *)samples, 2, READING);
    for (int64_t y = f.begin; y < f.end; y += 8)
        for (int step = 0; step < CHUNK; step += SHORTS) {
            shorts rows[8];
            for (int i = 0; i < 8; i++) rows[i] = LOAD(shorts, by_lane + (y + i) * LANE_PITCH + step);
            transpose_shorts(rows);
            for (int i = 0; i < 8; i++)
                for (int h = 0; h < SHORTS / 8; h++)
                    STORE(by_step + (step + i + 8 * h) * stride + y, HALF(u16x8, rows[i]));
        }
}

void wavefront_write_chunk(const wavefront *w, int t, void *samples) {
    REQUIRE(w->range != WIDE);
    front f = chunk_at(w, t & -CHUNK);
    const int16_t *lines[CHUNK];
    for (int i = 0; i < CHUNK; i++)
        lines[i] = (const int16_t *)w->values.lines + line_back(&w->values, MAX(0, t - f.t - i) * w->stride);
    int16_t *by_lane = w->written;
    for (int64_t y = f.begin; y < f.end; y += 8)
        for (int step = 0; step < CHUNK; step += SHORTS) {
            shorts rows[8];
            for (int i = 0; i < 8; i++) rows[i] = load_lanes(lines[step + i] + y, lines[(step + i + 8) % CHUNK] + y);
            transpose_shorts(rows);
            for (int i = 0; i < 8; i++) {
                /* The chunk before moves into the gap, for the end of a row. */
                int16_t *lane = by_lane + (y + i) * LANE_PITCH + step;
                STORE(lane - CHUNK, LOAD(shorts, lane));
                STORE(lane, rows[i]);
            }
        }
    if (w->block->sample_size == 1)
        move_chunks(w, f.t, samples, 1, WRITING);
    else
        move_chunks(w, f.t, samples, 2, WRITING);
}
