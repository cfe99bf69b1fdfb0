/* What every kernel shares.
 *
 * An exported function takes only pointers, int64_t and double, and returns int64_t: a count, or a
 * negative number for data that breaks the format. The caller owns all memory, scratch space included.
 * library.py declares each one's arguments. A small function is INLINE, and a caller that passes it constant
 * flags or sizes gets a copy of its loops in which they cost nothing.
 */
#ifndef SBC_KERNEL_H
#define SBC_KERNEL_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define EXPORT __attribute__((visibility("default"))) int64_t
#define INLINE static inline __attribute__((always_inline))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

/* States what the caller must see to; never a check of coded data, which is refused in every build.
 * Only the sanitizer build defines SBC_ASSERTS. Elsewhere the condition is compiled but not evaluated. */
#ifdef SBC_ASSERTS
#undef NDEBUG
#include <assert.h>
#define REQUIRE(condition) assert(condition)
#else
#define REQUIRE(condition) ((void)sizeof(condition))
#endif

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "the kernels need a little-endian processor"
#endif

#endif
