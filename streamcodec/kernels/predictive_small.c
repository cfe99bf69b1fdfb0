/* The wavefront's steps for samples of up to 12 bits, without loss. */
#define LANE_BITS 16
#define VALUE_BITS 16
#define DECODE wavefront_decode_small
#define LOG wavefront_log_small
#include "predictive_steps.h"
