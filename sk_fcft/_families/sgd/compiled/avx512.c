/* Eight lanes, with AVX-512. */

#include "kernel.h"

#ifdef HAS_WIDE_VECTORS
#define WIDTH 8
#define TARGET __attribute__((target("avx512f,avx512dq")))
#define RUN_EPOCH run_epoch_8
#define TRUNCATE_PAIRS truncate_pairs_8
#include "epoch.h"
#endif
