/* The same kernel in float64, for tolerances that float32 cannot prove. */
#define DOUBLE
#include "_kernel.c"
