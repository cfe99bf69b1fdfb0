/* The wavefront's steps for samples of up to 16 bits. */
#define LANE_BITS 32
#define VALUE_BITS 16
#define DECODE wavefront_decode_medium
#define LOG wavefront_log_medium
#include "predictive_steps.h"
