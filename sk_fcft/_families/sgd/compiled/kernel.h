/* What the module and the three builds of epoch.h have in common. */

#include <stddef.h>
#include <stdint.h>

#if defined(__x86_64__)
#define HAS_WIDE_VECTORS
#endif

/* The numbers of the fields of Settings and of Progress in epoch.h. */
enum { N_SETTINGS = 13, N_PROGRESS = 13 };

/* One training row. One whose `row` is negative is shuffled with the others, but not trained on. */
typedef struct {
    int64_t row;
    double target;
    double weight;
} Example;

/* The data of one epoch. kernel.py has checked every index. */
typedef struct {
    const void *values;      /* X, or the data of its CSR form */
    const int32_t *columns;  /* the CSR indices */
    const int32_t *starts;   /* the CSR indptr; NULL for a dense X */
    ptrdiff_t n_columns;
    int is_single;           /* whether the values are floats, and not doubles */
    const Example *examples;
    const int64_t *order;    /* the order in which to visit the examples */
    ptrdiff_t n_examples;
} Epoch;

/* What the L1 penalty needs of a vector of two lanes. */
typedef struct {
    double l1_total[2];
    double scale[2];
    int64_t is_on[2];
} Pair;

/* Apply the L1 penalty to as many columns of two lanes as fill wider vectors. Give their number. */
typedef ptrdiff_t TruncatePairs(double *weights, double *penalties, ptrdiff_t n_columns,
                                const Pair *pair, int is_single);

/* Arrays with one column for each lane. Those after `weights` may be NULL. */
typedef struct {
    const double *settings;
    double *progress;
    double *weights;
    double *penalties;  /* the L1 penalty that each weight has had so far */
    double *averages;   /* the lazy sums of averaged SGD */
    const uint8_t *is_fused;  /* with `averages`: for each column, how BLAS rounds a·x + y */
    TruncatePairs *truncate_pairs;  /* for two lanes, on a CPU that has wider vectors */
} Lanes;

TruncatePairs truncate_pairs_4, truncate_pairs_8;
void run_epoch_2(const Epoch *epoch, const Lanes *lanes);
void run_epoch_4(const Epoch *epoch, const Lanes *lanes);
void run_epoch_8(const Epoch *epoch, const Lanes *lanes);
