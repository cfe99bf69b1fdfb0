/* Closed-loop DPCM with a choice of scalar codebooks for each run of samples (spec/dsapq.md).
 *
 * A sample is predicted from the decoded ones to its left and above it, and the residual takes the nearest
 * level of its run's codebook. The encoder codes a run with every codebook, one in each lane, and keeps the best.
 */
#include "vector.h"

enum { LANES = 8, MAX_BOOKS = 64, FEW_LEVELS = 40 /* up to here, a scan beats a binary search */ };

/* Mirrored by `Loop` in dpcm.py. */
typedef struct {
    int64_t slices, height, width, run, top, centre, rho, books, levels;
} Loop;

/* The same text serves one sample and a vector of them. */
#define PREDICT(left, above, centre, rho) \
    ((centre) + (((rho) * ((left) + (above) - 2 * (centre)) + 256) >> 9))

/* Each lane's word nearest to its residual. A row of `words` holds one level of every codebook, and the
 * same row of `borders` the last residual that is nearer to the level before. */
INLINE i32x8 nearest(const uint32_t *words, const uint32_t *borders, int32_t lanes, int32_t levels,
                     i32x8 residual, i32x8 *index) {
    i32x8 found = {0}, word = LOAD(i32x8, words), lane = {0, 1, 2, 3, 4, 5, 6, 7};
    if (levels <= FEW_LEVELS) {
        for (int32_t k = 1; k < levels; k++) {
            i32x8 beyond = residual > LOAD(i32x8, borders + k * lanes);
            found -= beyond;
            word += beyond & (LOAD(i32x8, words + k * lanes) - LOAD(i32x8, words + (k - 1) * lanes));
        }
    } else {
        for (int32_t left = levels; left > 1; left -= left / 2)
            found += (residual > (i32x8)gather32(borders, (found + left / 2) * lanes + lane)) & (left / 2);
        word = (i32x8)gather32(words, found * lanes + lane);
    }
    *index = found;
    return word;
}

/* Codes one slice's samples from `start`, with every codebook at once, one in each lane.
 * `trial` and `picked` get the reconstructions and indices; the result is the best codebook. */
static int try_run(Loop loop, const int32_t *samples, const int32_t *decoded, int64_t start, int64_t count,
                   const uint32_t *words, const uint32_t *borders, int32_t *trial, int32_t *picked) {
    int32_t centre = loop.centre, rho = loop.rho;
    int64_t lanes = (loop.books + LANES - 1) / LANES * LANES, x = start % loop.width;
    float errors[MAX_BOOKS] = {0};
    for (int64_t i = 0; i < count; i++, x = x + 1 < loop.width ? x + 1 : 0) {
        /* How far back the two neighbours lie. In the first row or column, one stands in for the other. */
        int64_t at = start + i, up = at >= loop.width ? loop.width : 1, back = x ? 1 : up;
        for (int64_t lane = 0; lane < lanes; lane += LANES) {
#define NEIGHBOUR(by) \
    (i >= (by) ? LOAD(i32x8, trial + (i - (by)) * lanes + lane) \
               : SPLAT(i32x8, at ? decoded[at - (by)] : samples[0]))
            i32x8 prediction = PREDICT(NEIGHBOUR(back), NEIGHBOUR(up), centre, rho);
            i32x8 index, residual = samples[at] - prediction;
            i32x8 word = nearest(words + lane, borders + lane, lanes, loop.levels, residual, &index);
            i32x8 value = min32(max32(prediction + word, SPLAT(i32x8, 0)), SPLAT(i32x8, loop.top));
            f32x8 error = CONVERT(f32x8, value - samples[at]);
            STORE(errors + lane, LOAD(f32x8, errors + lane) + error * error);
            STORE(trial + i * lanes + lane, value);
            STORE(picked + i * lanes + lane, index);
        }
    }
    int best = 0;
    for (int book = 1; book < loop.books; book++)
        if (errors[book] < errors[best]) best = book;
    return best;
}

/* `scratch` holds 2 * run * MAX_BOOKS values. Gives the squared error. */
EXPORT sbc_dpcm_encode(const Loop *given, const int32_t *samples, const uint32_t *words,
                       const uint32_t *borders, int32_t *scratch, uint8_t *choices, uint16_t *indices,
                       int32_t *decoded) {
    Loop loop = *given;
    int64_t size = loop.height * loop.width, lanes = (loop.books + LANES - 1) / LANES * LANES, total = 0;
    int32_t *trial = scratch, *picked = scratch + loop.run * lanes;
    REQUIRE(loop.run > 0 && loop.books > 0 && loop.levels > 0);
    if (lanes > MAX_BOOKS) return -1;
    for (int64_t slice = 0; slice < loop.slices; slice++, samples += size, indices += size, decoded += size)
        for (int64_t start = 0; start < size; start += loop.run) {
            int64_t count = MIN(loop.run, size - start);
            int best = try_run(loop, samples, decoded, start, count, words, borders, trial, picked);
            *choices++ = best;
            for (int64_t i = 0; i < count; i++) {
                indices[start + i] = picked[i * lanes + best];
                int64_t error = (decoded[start + i] = trial[i * lanes + best]) - samples[start + i];
                total += error * error;
            }
        }
    return total;
}

/* `words` is [books][levels], and `starts` has each slice's first sample. */
EXPORT sbc_dpcm_decode(const Loop *given, const int32_t *words, const int32_t *starts,
                       const uint8_t *choices, const uint16_t *indices, int32_t *decoded) {
    Loop loop = *given;
    int32_t centre = loop.centre, rho = loop.rho, top = loop.top;
    REQUIRE(loop.run > 0);
    int64_t size = loop.height * loop.width;
    for (int64_t slice = 0; slice < loop.slices; slice++, indices += size, decoded += size) {
        int32_t value = starts[slice];
        for (int64_t at = 0, x = 0; at < size; choices++)
            for (int64_t end = MIN(at + loop.run, size); at < end; at++) {
                if (*choices >= loop.books || indices[at] >= loop.levels) return -1;
                int32_t above = at >= loop.width ? decoded[at - loop.width] : value;
                int32_t word = words[*choices * loop.levels + indices[at]];
                value = PREDICT(x ? value : above, above, centre, rho) + word;
                decoded[at] = value = MIN(MAX(value, 0), top);
                if (++x == loop.width) x = 0;
            }
    }
    return 0;
}
