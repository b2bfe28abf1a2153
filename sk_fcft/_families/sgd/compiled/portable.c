/* Two lanes, with the instructions that every CPU of the platform has. */

#include "kernel.h"

#define WIDTH 2
#define TARGET
#define RUN_EPOCH run_epoch_2
#include "epoch.h"
