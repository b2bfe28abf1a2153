/* Four lanes, with AVX2. */

#include "kernel.h"

#ifdef HAS_WIDE_VECTORS
#define WIDTH 4
#define TARGET __attribute__((target("avx2")))
#define RUN_EPOCH run_epoch_4
#define TRUNCATE_PAIRS truncate_pairs_4
#include "epoch.h"
#endif
