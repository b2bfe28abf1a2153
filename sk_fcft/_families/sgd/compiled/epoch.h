/* One epoch of SGD for WIDTH linear models, one to a vector lane.
 *
 * A model's weights are `scale` times the stored ones, so an L2 penalty costs one product for each
 * row. The L1 penalty is cumulative (Tsuruoka, Tsujii and Ananiadou, 2009), and averaging is lazy
 * (Bottou, "Stochastic Gradient Descent Tricks", 2012).
 *
 * Each lane must give the bits that scikit-learn's scalar loop gives, so the order of the
 * operations matters. For single precision, the lanes still hold doubles, and `narrow` rounds
 * wherever scikit-learn holds a float.
 */

#include <math.h>

#define INLINE static inline __attribute__((always_inline)) TARGET
#define EACH_LANE for (int lane = 0; lane < WIDTH; lane++)

typedef double Vector __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
typedef float Singles __attribute__((vector_size(4 * WIDTH)));
typedef int64_t Mask __attribute__((vector_size(8 * WIDTH)));

/* settings.py has these codes and the fields of Settings, and kernel.py those of Progress, in the
 * same order. A lane whose settings are all 0 does nothing. */
enum {
    HINGE = 1, SQUARED_HINGE, MODIFIED_HUBER, LOGISTIC, HUBER, INSENSITIVE, SQUARED_INSENSITIVE
};
enum { CONSTANT = 1, ADAPTIVE, OPTIMAL, INVERSE_SCALING, PA1, PA2 };

typedef struct {
    Vector loss, threshold, alpha, l2_share, l1_share, schedule, first_rate, power, time_offset;
    Vector intercept_rate, averaging_start, positive_weight, negative_weight;
} Settings;

typedef struct {
    Vector time, rate, scale, intercept, l1_total, squared_norm, absolute_norm;
    Vector average_intercept, average_share, average_divisor, loss_sum, objective_sum, overflow;
} Progress;

_Static_assert(sizeof(Settings) == N_SETTINGS * sizeof(Vector), "N_SETTINGS is out of date");
_Static_assert(sizeof(Progress) == N_PROGRESS * sizeof(Vector), "N_PROGRESS is out of date");

typedef struct {
    const void *values;
    const int32_t *columns;
    ptrdiff_t size;
    int is_sparse;
} Row;

static const double MOST_SLOPE = 1e12;
enum { ROWS_AHEAD = 4, PER_CACHE_LINE = 8, MOST_FETCHED = 256 };
enum { ADD = 1, TRUNCATE = 2, DOT = 4 };

INLINE Vector all(double value) { return value - (Vector){0}; }

INLINE Vector choose(Mask mask, Vector yes, Vector no) {
    return (Vector)((mask & (Mask)yes) | (~mask & (Mask)no));
}

INLINE int any(Mask mask) {
    int64_t found = 0;
    EACH_LANE found |= mask[lane];
    return found != 0;
}

INLINE Vector absolute(Vector x) { return (Vector)((Mask)x & INT64_MAX); }
INLINE Vector at_least(Vector x, Vector least) { return choose(x < least, least, x); }
INLINE Vector at_most(Vector x, Vector most) { return choose(x > most, most, x); }

INLINE Vector narrow(Vector x, int is_single) {
    return is_single ? __builtin_convertvector(__builtin_convertvector(x, Singles), Vector) : x;
}

/* Give a number with one bit set for each code that some lane has. */
INLINE unsigned codes_in(Vector codes) {
    unsigned found = 0;
    EACH_LANE found |= 1u << ((int)codes[lane] & 31);
    return found;
}

INLINE Row row_at(const Epoch *epoch, ptrdiff_t row, int is_single, int is_sparse) {
    ptrdiff_t start = is_sparse ? epoch->starts[row] : row * epoch->n_columns;
    return (Row){
        .values = (const char *)epoch->values + start * (is_single ? 4 : 8),
        .columns = is_sparse ? epoch->columns + start : NULL,
        .size = is_sparse ? epoch->starts[row + 1] - start : epoch->n_columns,
        .is_sparse = is_sparse,
    };
}

INLINE ptrdiff_t column_at(Row row, ptrdiff_t j) { return row.is_sparse ? row.columns[j] : j; }

INLINE double value_at(Row row, ptrdiff_t j, int is_single) {
    return is_single ? ((const float *)row.values)[j] : ((const double *)row.values)[j];
}

/* Rows come in random order, so fetch those of the next few visits into the cache. */
INLINE void prefetch(const Epoch *epoch, ptrdiff_t visit, int is_single, int is_sparse) {
    if (visit + 3 * ROWS_AHEAD >= epoch->n_examples) return;
    __builtin_prefetch(&epoch->examples[epoch->order[visit + 3 * ROWS_AHEAD]]);
    ptrdiff_t number = epoch->examples[epoch->order[visit + ROWS_AHEAD]].row;
    if (number < 0) return;
    Row row = row_at(epoch, number, is_single, is_sparse);
    for (ptrdiff_t j = 0; j < row.size && j < MOST_FETCHED; j += PER_CACHE_LINE) {
        __builtin_prefetch((const char *)row.values + j * (is_single ? 4 : 8));
        if (is_sparse) __builtin_prefetch(row.columns + j);
    }
}

INLINE double softplus(double x) {
    if (x > 18) return x > 33.3 ? x : x + exp(-x);
    if (x > -2) return log(1 + exp(x));
    return x > -37 ? log1p(exp(x)) : exp(x);
}

/* Give each lane's loss at the prediction p, and its derivative. Classes are -1 and 1. */
INLINE Vector loss_at(const Settings *s, unsigned losses, Vector p, double y, Vector *slope) {
    const Vector zero = all(0);
    const Vector margin = p * y;
    const Vector error = p - y;
    const Vector sign = choose(error < 0, all(-1), all(1));
    const Vector shortfall = at_least(s->threshold - margin, zero);
    const Vector excess = at_least(absolute(error) - s->threshold, zero);
    Vector loss = zero;
    *slope = zero;

#define CASE(code, value, derivative)                          \
    if (losses & 1u << code) {                                 \
        loss = choose(s->loss == code, value, loss);           \
        *slope = choose(s->loss == code, derivative, *slope);  \
    }
    CASE(HINGE, shortfall, choose(margin <= s->threshold, all(-y), zero))
    CASE(SQUARED_HINGE, shortfall * shortfall, -2 * y * shortfall)
    CASE(MODIFIED_HUBER, choose(margin < -1, -4 * margin, shortfall * shortfall),
         -2 * y * at_most(shortfall, all(2)))
    CASE(HUBER,
         choose(excess > 0, s->threshold * (absolute(error) - 0.5 * s->threshold),
                0.5 * error * error),
         choose(excess > 0, sign * s->threshold, error))
    CASE(INSENSITIVE, excess, choose(excess > 0, sign, zero))
    CASE(SQUARED_INSENSITIVE, excess * excess, 2 * sign * excess)
#undef CASE

    if (losses & 1u << LOGISTIC) {
        double label = y > 0;
        double values[WIDTH] = {0};
        double slopes[WIDTH] = {0};
        EACH_LANE {
            if (s->loss[lane] != LOGISTIC) continue;
            double odds = exp(p[lane] > -37 ? -p[lane] : p[lane]);
            slopes[lane] = p[lane] > -37 ? ((1 - label) - label * odds) / (1 + odds) : odds - label;
            values[lane] = softplus(p[lane]) - label * p[lane];
        }
        loss = choose(s->loss == LOGISTIC, *(Vector *)values, loss);
        *slope = choose(s->loss == LOGISTIC, *(Vector *)slopes, *slope);
    }
    return loss;
}

INLINE Vector rate_at(const Settings *s, unsigned schedules, const Progress *now) {
    Vector rate = now->rate;
    if (schedules & 1u << OPTIMAL) {
        Vector optimal = 1 / (s->alpha * (s->time_offset + now->time - 1));
        rate = choose(s->schedule == OPTIMAL, optimal, rate);
    }
    if (schedules & 1u << INVERSE_SCALING) {
        /* These lanes are all at one time, and most often have one power. */
        double power = NAN;
        double divisor = 1;
        double divisors[WIDTH];
        EACH_LANE {
            if (s->schedule[lane] == INVERSE_SCALING && s->power[lane] != power) {
                power = s->power[lane];
                divisor = pow(now->time[lane], power);
            }
            divisors[lane] = divisor;
        }
        rate = choose(s->schedule == INVERSE_SCALING, s->first_rate / *(Vector *)divisors, rate);
    }
    return rate;
}

/* Give the penalty as scikit-learn's stopping rule reads it, from the last row that was added. */
INLINE Vector penalty_of(const Settings *s, const Progress *now, int is_single) {
    Vector norm = now->squared_norm;
    EACH_LANE norm[lane] = sqrt(norm[lane]);
    norm = narrow(norm, is_single);
    Vector l2 = s->l2_share * 0.5 * narrow(norm * norm, is_single);
    Vector l1 = s->l1_share * narrow(now->absolute_norm, is_single);
    Mask is_read = (s->l2_share + s->l1_share > 0) & (s->schedule < PA1);
    return choose(is_read, s->alpha * (l2 + l1), all(0));
}

/* Multiply the scale into the stored weights of some lanes, before those grow too large. */
static TARGET void reset_scale(const Lanes *lanes, ptrdiff_t n_columns, Progress *now, Mask due,
                               int is_single) {
    Vector *weights = (Vector *)lanes->weights;
    Vector *averages = (Vector *)lanes->averages;
    Vector scale = narrow(choose(due, now->scale, all(1)), is_single);
    Vector share = narrow(choose(due, now->average_share, all(0)), is_single);
    Vector factor = narrow(choose(due, 1 / now->average_divisor, all(1)), is_single);
    for (ptrdiff_t column = 0; column < n_columns; column++) {
        if (averages) {
            Vector sum = averages[column];
            if (lanes->is_fused[column])
                EACH_LANE sum[lane] = fma(share[lane], weights[column][lane], sum[lane]);
            else
                sum += narrow(share * weights[column], is_single);
            averages[column] = narrow(narrow(sum, is_single) * factor, is_single);
        }
        weights[column] = narrow(weights[column] * scale, is_single);
    }
    now->scale = choose(due, all(1), now->scale);
    now->average_share = choose(due, all(0), now->average_share);
    now->average_divisor = choose(due, all(1), now->average_divisor);
}

/* Give the products of the stored weights with a row. */
INLINE Vector dot(const Vector *weights, Row row, int is_single) {
    Vector sum = all(0);
    for (ptrdiff_t j = 0; j < row.size; j++)
        sum += narrow(weights[column_at(row, j)] * value_at(row, j, is_single), is_single);
    return sum;
}

/* Move a weight towards 0 by the L1 penalty that it has not had yet. */
INLINE Vector truncated(Vector before, Vector *had, Mask due, const Progress *now, int is_single) {
    Mask sign = (Mask)before & INT64_MIN;
    Vector owed = (now->l1_total + (Vector)((Mask)*had ^ sign)) / now->scale;
    Vector size = narrow(at_least(absolute(before) - owed, all(0)), is_single);
    Vector after = choose(due & (before != 0), (Vector)((Mask)size | sign), before);
    *had = narrow(*had + now->scale * (after - before), is_single);
    return after;
}

#ifdef TRUNCATE_PAIRS
TARGET ptrdiff_t TRUNCATE_PAIRS(double *weights, double *penalties, ptrdiff_t n_columns,
                                const Pair *pair, int is_single) {
    Progress now;
    Mask is_on;
    EACH_LANE {
        now.l1_total[lane] = pair->l1_total[lane % 2];
        now.scale[lane] = pair->scale[lane % 2];
        is_on[lane] = pair->is_on[lane % 2];
    }
    ptrdiff_t n_vectors = 2 * n_columns / WIDTH;
    for (ptrdiff_t j = 0; j < n_vectors; j++) {
        Vector *weight = (Vector *)weights + j;
        *weight = truncated(*weight, (Vector *)penalties + j, is_on, &now, is_single);
    }
    return n_vectors * WIDTH / 2;
}
#endif

/* The L1 penalty takes most of a dense row's time, and unlike the sums, it needs no order. So a
 * vector of two lanes hands several columns at a time to the widest one. */
INLINE void truncate_widely(const Lanes *lanes, Row row, Mask is_on, const Progress *now,
                            int is_single) {
    Pair pair = {{now->l1_total[0], now->l1_total[1]}, {now->scale[0], now->scale[1]},
                 {is_on[0], is_on[1]}};
    ptrdiff_t j =
        lanes->truncate_pairs(lanes->weights, lanes->penalties, row.size, &pair, is_single);
    for (; j < row.size; j++) {
        Vector *weight = (Vector *)lanes->weights + j;
        *weight = truncated(*weight, (Vector *)lanes->penalties + j, is_on, now, is_single);
    }
}

/* Do some of three things to the weights of a row's columns, in one pass: add `update` times the
 * row, apply the L1 penalty, and give their `dot` with the row `next`, which must then be dense. */
INLINE Vector sweep(const Lanes *lanes, Row row, Row next, Vector update, Mask is_on, Progress *now,
                    int is_single, int tasks) {
    Vector *weights = (Vector *)lanes->weights;
    Vector *penalties = (Vector *)lanes->penalties;
    Vector scale = narrow(now->scale, is_single);
    Vector step = narrow(narrow(update, is_single) / scale, is_single);
    Vector squares = all(0);
    Vector sizes = all(0);
    Vector sum = all(0);
    for (ptrdiff_t j = 0; j < row.size; j++) {
        ptrdiff_t column = column_at(row, j);
        Vector weight = weights[column];
        if (tasks & ADD) {
            weight = narrow(weight + value_at(row, j, is_single) * step, is_single);
            squares += narrow(weight * weight, is_single);
            sizes += absolute(weight);
        }
        if (tasks & TRUNCATE) weight = truncated(weight, &penalties[column], is_on, now, is_single);
        if (tasks & DOT) sum += narrow(weight * value_at(next, j, is_single), is_single);
        weights[column] = weight;
    }
    if (tasks & ADD) {
        squares *= narrow(scale * scale, is_single);
        now->squared_norm = choose(update != 0, squares, now->squared_norm);
        now->absolute_norm = choose(update != 0, sizes * scale, now->absolute_norm);
    }
    return sum;
}

/* Update the weights for one row, and give their `dot` with the next. Each sum over the columns
 * must be added up in order, so a dense row is fastest where all the sums share one pass. */
INLINE Vector learn(const Lanes *lanes, Row row, Row next, Vector update, Mask is_on, Progress *now,
                    int is_single) {
#define SWEEP(tasks) sweep(lanes, row, next, update, is_on, now, is_single, tasks)
    if (row.is_sparse) {
        if (any(update != 0)) SWEEP(ADD);
        if (lanes->penalties) SWEEP(TRUNCATE);
    } else if (WIDTH == 2 && lanes->penalties && lanes->truncate_pairs) {
        if (any(update != 0)) SWEEP(ADD);
        truncate_widely(lanes, row, is_on, now, is_single);
    } else if (any(update != 0)) {
        return lanes->penalties ? SWEEP(ADD | TRUNCATE | DOT) : SWEEP(ADD | DOT);
    } else if (lanes->penalties) {
        return SWEEP(TRUNCATE | DOT);
    }
    return dot((Vector *)lanes->weights, next, is_single);
#undef SWEEP
}

/* `count` is how many visits the average has, with this one. */
INLINE void add_to_average(Vector *averages, Row row, Vector update, Vector count, Mask due,
                           Progress *now, int is_single) {
    Vector step = choose(due, -narrow(update, is_single) / now->scale, all(0));
    for (ptrdiff_t j = 0; j < row.size; j++) {
        Vector change = now->average_share * value_at(row, j, is_single) * step;
        Vector *average = &averages[column_at(row, j)];
        *average = narrow(*average + change, is_single);
    }
    Vector weight = 1 / narrow(count, is_single);
    now->average_divisor /= choose(due & (count > 1), 1 - weight, all(1));
    now->average_share += choose(due, weight * now->average_divisor * now->scale, all(0));
    Vector move = (now->intercept - now->average_intercept) / count;
    now->average_intercept += choose(due, move, all(0));
}

/* Give the first visit from this one on whose row is trained on, or else the end of the epoch. */
INLINE ptrdiff_t first_from(const Epoch *epoch, ptrdiff_t visit) {
    while (visit < epoch->n_examples && epoch->examples[epoch->order[visit]].row < 0) visit++;
    return visit;
}

INLINE void run_epoch(const Epoch *epoch, const Lanes *lanes, int is_single, int is_sparse) {
    const Settings settings = *(const Settings *)lanes->settings;
    const Settings *s = &settings;
    const unsigned losses = codes_in(s->loss);
    const unsigned schedules = codes_in(s->schedule);
    const double least_scale = is_single ? 1e-6 : 1e-9;
    Vector *weights = (Vector *)lanes->weights;
    Progress now = *(Progress *)lanes->progress;
    now.loss_sum = now.objective_sum = now.overflow = all(0);

    ptrdiff_t visit = first_from(epoch, 0);
    if (visit == epoch->n_examples) return;
    Example example = epoch->examples[epoch->order[visit]];
    Row row = row_at(epoch, example.row, is_single, is_sparse);
    Vector product = dot(weights, row, is_single);
    while (visit < epoch->n_examples) {
        prefetch(epoch, visit, is_single, is_sparse);
        double target = example.target;
        Vector rate = rate_at(s, schedules, &now);
        Vector slope;
        Vector prediction = narrow(product * now.scale, is_single) + now.intercept;
        Vector loss = loss_at(s, losses, prediction, target, &slope);
        now.loss_sum += loss;
        now.objective_sum += loss;
        now.objective_sum += penalty_of(s, &now, is_single);

        Vector update = -rate * at_most(at_least(slope, all(-MOST_SLOPE)), all(MOST_SLOPE));
        Mask is_on = s->loss != 0;
        if (schedules >> PA1) {
            double squares = 0;
            for (ptrdiff_t j = 0; j < row.size; j++)
                squares += value_at(row, j, is_single) * value_at(row, j, is_single);
            update = choose(s->schedule == PA1, -slope * at_most(loss / squares, rate), update);
            update = choose(s->schedule == PA2, -slope * (loss / (squares + 0.5 / rate)), update);
            if (squares == 0) is_on &= s->schedule != PA1;
        }
        Vector class_weight = target > 0 ? s->positive_weight : s->negative_weight;
        update *= narrow(narrow(class_weight, is_single) * example.weight, is_single);
        update = choose(is_on, update, all(0));
        rate = choose(is_on, rate, all(0));

        Vector decay = narrow(at_least(1 - s->l2_share * rate * s->alpha, all(0)), is_single);
        now.scale *= decay;
        now.squared_norm *= narrow(decay * decay, is_single);
        now.absolute_norm *= decay;
        if (any(now.scale < least_scale)) {
            Progress reset = now;  /* With a copy, `now` can stay in registers. */
            reset_scale(lanes, epoch->n_columns, &reset, now.scale < least_scale, is_single);
            now = reset;
        }
        now.intercept += update * s->intercept_rate;
        if (lanes->averages) {
            Vector count = now.time - s->averaging_start + 1;
            Mask due = is_on & (s->averaging_start > 0) & (count > 0);
            add_to_average((Vector *)lanes->averages, row, update, count, due, &now, is_single);
        }
        now.l1_total += s->l1_share * rate * s->alpha;
        now.time += choose(is_on, all(1), all(0));

        visit = first_from(epoch, visit + 1);
        if (visit < epoch->n_examples) example = epoch->examples[epoch->order[visit]];
        Row next = row_at(epoch, example.row, is_single, is_sparse);
        product = learn(lanes, row, next, update, is_on, &now, is_single);
        row = next;
    }

    /* Anything finite times 0 is 0, and anything else gives NaN. */
    now.overflow = now.intercept * 0;
    for (ptrdiff_t column = 0; column < epoch->n_columns; column++)
        now.overflow += weights[column] * 0;
    *(Progress *)lanes->progress = now;
}

/* With constant flags, the compiler makes one loop for each kind of X. */
TARGET void RUN_EPOCH(const Epoch *epoch, const Lanes *lanes) {
    if (epoch->is_single)
        epoch->starts ? run_epoch(epoch, lanes, 1, 1) : run_epoch(epoch, lanes, 1, 0);
    else
        epoch->starts ? run_epoch(epoch, lanes, 0, 1) : run_epoch(epoch, lanes, 0, 0);
}
