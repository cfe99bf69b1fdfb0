/* Floats on a grid of equal steps, and their codes (spec/mapping.md). The arithmetic is in float64.
 *
 * One plain loop is instantiated for each size of code and of float.
 */
#include "kernel.h"

/* Adding this and taking it away rounds a smaller number that is not negative, with ties to even. */
#define ROUNDER 0x1p52

#define EACH_SIZE(LOOP)                                                \
    REQUIRE(code_size == 1 || code_size == 2 || code_size == 4);       \
    REQUIRE(value_size == 4 || value_size == 8);                       \
    if (value_size == 4 && code_size == 1) LOOP(float, uint8_t)        \
    if (value_size == 4 && code_size == 2) LOOP(float, uint16_t)       \
    if (value_size == 4 && code_size == 4) LOOP(float, int32_t)        \
    if (value_size == 8 && code_size == 1) LOOP(double, uint8_t)       \
    if (value_size == 8 && code_size == 2) LOOP(double, uint16_t)      \
    if (value_size == 8 && code_size == 4) LOOP(double, int32_t)

#define TO_CODES(real, code)            \
    for (int64_t i = 0; i < count; i++) \
        ((code *)codes)[i] = (int32_t)((((const real *)values)[i] - origin) / spacing + ROUNDER - ROUNDER);

#define TO_VALUES(real, code) \
    for (int64_t i = 0; i < count; i++) ((real *)values)[i] = ((const code *)codes)[i] * spacing + origin;

/* Every value must lie on the grid's range, whose codes are under 2**31. */
EXPORT sbc_linear_codes(const void *values, int64_t value_size, void *codes, int64_t code_size, int64_t count,
                        double origin, double spacing) {
    EACH_SIZE(TO_CODES)
    return 0;
}

/* Codes must be under 2**31. */
EXPORT sbc_linear_values(void *values, int64_t value_size, const void *codes, int64_t code_size, int64_t count,
                         double origin, double spacing) {
    EACH_SIZE(TO_VALUES)
    return 0;
}
