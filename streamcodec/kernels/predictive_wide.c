/* The wavefront's steps for samples of over 16 bits. */
#define LANE_BITS 32
#define VALUE_BITS 32
#define DECODE wavefront_decode_wide
#define LOG wavefront_log_wide
#include "predictive_steps.h"
