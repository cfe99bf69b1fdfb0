/* Tells which of the compiled paths this processor can run, by asking for each feature that setup.py enables. */
#include "kernel.h"

enum { BASELINE, AVX2, AVX512 }; /* places in PATHS of library.py */

/* The fastest path. Those before it run too. */
EXPORT sbc_cpu_level(void) {
#ifdef __x86_64__
    __builtin_cpu_init();
    if (!(__builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi") &&
          __builtin_cpu_supports("bmi2") && __builtin_cpu_supports("popcnt")))
        return BASELINE;
    if (!(__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
          __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl")))
        return AVX2;
    return AVX512;
#else
    return BASELINE;
#endif
}
