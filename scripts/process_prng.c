/* Stands in for bcryptprimitives.dll, which Wine 8 lacks and packages written in Rust import. */
#include <stddef.h>

unsigned char SystemFunction036(void *buffer, unsigned long length); /* known as RtlGenRandom */

__declspec(dllexport) int ProcessPrng(void *buffer, size_t length) {
    return SystemFunction036(buffer, (unsigned long)length);
}
