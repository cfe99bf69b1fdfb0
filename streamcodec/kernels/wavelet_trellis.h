/* The search through the trellis, to which the quantizer adds runs with their prices. */
#ifndef SBC_WAVELET_TRELLIS_H
#define SBC_WAVELET_TRELLIS_H

#include "wavelet.h"

enum { MAX_STATES = 32, IDLE = -1 };

typedef struct {
    i16x16 cost[GROUPS / 2][MAX_STATES]; /* a lane's two halves serve two groups */
    /* For each run: at first its prices, a byte for each residue modulo 4. Then a bit for each state: whether its
     * first way in was the cheaper. In the end the signed multiples of the step. It has room for GROUPS more. */
    int32_t *choices;
    float *values; /* for each run, the coefficients in steps. Here and in the prices, a lane with none is IDLE */
    int64_t runs, advanced;
} paths;

INLINE f32x8 size_of(f32x8 value) { return (f32x8)((i32x8)value & INT32_MAX); }

void wavelet_start_paths(paths *s);
/* Extends the cheapest paths by the runs that were added, in whole rounds of the groups. */
void wavelet_advance(paths *s, int trellis);
/* Follows the cheapest paths back, and leaves the multiples. The three `centroids` tell how far coefficients lie
 * above multiples of 1, 2 and more. */
void wavelet_trace_back(paths *s, int trellis, double *centroids);

#endif
