/* How far decoded samples lie from the original ones: the exact sum of their squared differences.
 *
 * One loop is instantiated for each size of sample. Narrow samples are squared in 32 bits, which vectorizes.
 */
#include "kernel.h"

#define SUM_OF_SQUARES(type)                                                      \
    for (int64_t i = 0; i < count; i++) {                                         \
        type x = ((const type *)a)[i], y = ((const type *)b)[i];                  \
        uint32_t distance = (type)(MAX(x, y) - MIN(x, y));                        \
        sum += sizeof x < 4 ? distance * distance : (uint64_t)distance * distance; \
    }

/* Of unsigned samples of `size` bytes. The caller sees to it that the sum fits. */
EXPORT sbc_squared_distance(const void *a, const void *b, int64_t size, int64_t count) {
    REQUIRE(size == 1 || size == 2 || size == 4);
    uint64_t sum = 0;
    if (size == 1) SUM_OF_SQUARES(uint8_t)
    if (size == 2) SUM_OF_SQUARES(uint16_t)
    if (size == 4) SUM_OF_SQUARES(uint32_t)
    return sum;
}
