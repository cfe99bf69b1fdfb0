/* Tells which of the compiled paths this processor can run.
 *
 * It asks the processor itself: under Zig's compiler, __builtin_cpu_supports finds no feature at all.
 */
#include "kernel.h"

#ifdef __x86_64__
#include <cpuid.h>

/* Bits of XCR0: the registers that the operating system saves when it switches threads. */
enum { SAVES_YMM = 0x06, SAVES_ZMM = 0xe6 };

INLINE int has_all(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

static unsigned saved_registers(void) {
    unsigned low, high;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}
#endif

/* 0: the baseline only; 1: AVX2 too; 2: AVX-512 too. */
EXPORT sbc_cpu_level(void) {
#ifdef __x86_64__
    unsigned eax, ebx, ecx, edx;
    if (!__get_cpuid(1, &eax, &ebx, &ecx, &edx) || !has_all(ecx, bit_OSXSAVE | bit_AVX | bit_POPCNT))
        return 0;
    unsigned saved = saved_registers();
    if (!has_all(saved, SAVES_YMM) || !__get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) ||
        !has_all(ebx, bit_AVX2 | bit_BMI | bit_BMI2))
        return 0;
    if (!has_all(saved, SAVES_ZMM) || !has_all(ebx, bit_AVX512F | bit_AVX512BW | bit_AVX512DQ | bit_AVX512VL))
        return 1;
    return 2;
#else
    return 0;
#endif
}
