/* Replaces codes by their entries in a table. Labels come in long runs, which are written a block at a time. */
#include "kernel.h"

enum { BLOCK = 16 }; /* samples */

typedef struct {
    const uint8_t *codes, *table;
    uint64_t last; /* the table's last entry, which also serves any larger code */
    const int64_t *shape, *strides;
    uint8_t *out;
} Job;

INLINE const uint8_t *entry(const Job *job, const uint8_t *code, int code_size, int size) {
    uint32_t number = 0;
    memcpy(&number, code, code_size);
    return job->table + MIN(number, job->last) * size;
}

INLINE int is_run(const uint8_t *codes, int code_size) {
    uint64_t differences = 0;
    for (int i = 0; i < BLOCK * code_size; i += 8) {
        uint64_t here, next;
        memcpy(&here, codes + i, 8), memcpy(&next, codes + i + code_size, 8);
        differences |= here ^ next;
    }
    return !differences;
}

INLINE void look_up_row(Job job, const uint8_t *codes, uint8_t *out, int64_t width, int code_size, int size) {
    for (int64_t x = 0; x < width; x += BLOCK, codes += BLOCK * code_size, out += BLOCK * size) {
        if (x + BLOCK < width && is_run(codes, code_size)) {
            uint64_t value = 0;
            memcpy(&value, entry(&job, codes, code_size, size), size);
            for (int i = 0; i < BLOCK; i++) memcpy(out + i * size, &value, size);
        } else {
            for (int i = 0, count = MIN(width - x, BLOCK); i < count; i++)
                memcpy(out + i * size, entry(&job, codes + i * code_size, code_size, size), size);
        }
    }
}

INLINE void look_up_rows(Job job, int code_size, int size) {
    const int64_t *shape = job.shape, *strides = job.strides;
    const uint8_t *codes = job.codes;
    for (int64_t p = 0; p < shape[0]; p++)
        for (int64_t z = 0; z < shape[1]; z++)
            for (int64_t y = 0; y < shape[2]; y++, codes += shape[3] * code_size) {
                uint8_t *out = job.out + p * strides[0] + z * strides[1] + y * strides[2];
                look_up_row(job, codes, out, shape[3], code_size, size);
            }
}

INLINE void look_up_sized(Job job, int code_size, int size) {
    if (size == 1) look_up_rows(job, code_size, 1);
    else if (size == 2) look_up_rows(job, code_size, 2);
    else if (size == 4) look_up_rows(job, code_size, 4);
    else look_up_rows(job, code_size, 8);
}

/* `codes` is contiguous. `out` is the address of an array of four axes whose rows are contiguous. */
EXPORT sbc_look_up(const uint8_t *codes, int64_t code_size, const uint8_t *table, int64_t entries, int64_t size,
                   const int64_t *shape, const int64_t *strides, int64_t out) {
    REQUIRE(code_size <= 4 && size <= 8 && entries > 0);
    Job job = {codes, table, entries - 1, shape, strides, (uint8_t *)out};
    if (code_size == 1) look_up_sized(job, 1, size);
    else if (code_size == 2) look_up_sized(job, 2, size);
    else look_up_sized(job, 4, size);
    return 0;
}
