/* The extension module. Only kernel.py calls it, and checks all that it is given. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "kernel.h"

enum { VALUES, COLUMNS, STARTS, EXAMPLES, ORDER, SETTINGS, PROGRESS, WEIGHTS, PENALTIES,
       AVERAGES, IS_FUSED, N_ARRAYS };

static void *unless_empty(const Py_buffer *array) { return array->len ? array->buf : NULL; }

static PyObject *most_lanes(PyObject *module, PyObject *unused) {
#ifdef HAS_WIDE_VECTORS
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
        return PyLong_FromLong(8);
    if (__builtin_cpu_supports("avx2")) return PyLong_FromLong(4);
#endif
    return PyLong_FromLong(2);
}

static PyObject *run_epoch(PyObject *module, PyObject *args) {
    int width;
    int widest;
    int is_single;
    Py_buffer a[N_ARRAYS];
    if (!PyArg_ParseTuple(args, "iipy*y*y*y*y*y*w*w*w*w*y*", &width, &widest, &is_single,
                          &a[VALUES], &a[COLUMNS], &a[STARTS], &a[EXAMPLES], &a[ORDER],
                          &a[SETTINGS], &a[PROGRESS], &a[WEIGHTS], &a[PENALTIES], &a[AVERAGES],
                          &a[IS_FUSED]))
        return NULL;
    Epoch epoch = {
        .values = a[VALUES].buf,
        .columns = a[COLUMNS].buf,
        .starts = unless_empty(&a[STARTS]),
        .n_columns = a[WEIGHTS].len / (8 * width),
        .is_single = is_single,
        .examples = a[EXAMPLES].buf,
        .order = a[ORDER].buf,
        .n_examples = a[ORDER].len / 8,
    };
    Lanes lanes = {
        .settings = a[SETTINGS].buf,
        .progress = a[PROGRESS].buf,
        .weights = a[WEIGHTS].buf,
        .penalties = unless_empty(&a[PENALTIES]),
        .averages = unless_empty(&a[AVERAGES]),
        .is_fused = unless_empty(&a[IS_FUSED]),
    };
    Py_BEGIN_ALLOW_THREADS
#ifdef HAS_WIDE_VECTORS
    if (width < widest) lanes.truncate_pairs = widest == 8 ? truncate_pairs_8 : truncate_pairs_4;
    if (width == 4) run_epoch_4(&epoch, &lanes);
    if (width == 8) run_epoch_8(&epoch, &lanes);
#endif
    if (width == 2) run_epoch_2(&epoch, &lanes);
    Py_END_ALLOW_THREADS
    for (int i = 0; i < N_ARRAYS; i++) PyBuffer_Release(&a[i]);
    Py_RETURN_NONE;
}

/* The Fisher-Yates shuffle, with 31 bits of Marsaglia's 32-bit xorshift generator. */
static PyObject *shuffle(PyObject *module, PyObject *args) {
    Py_buffer array;
    unsigned int seed;
    if (!PyArg_ParseTuple(args, "w*I", &array, &seed)) return NULL;
    int64_t *order = array.buf;
    uint32_t size = (uint32_t)(array.len / 8);
    uint32_t state = seed ? seed : 1;
    for (uint32_t place = 0; place + 1 < size; place++) {
        state ^= state << 13;
        state ^= state >> 17;
        state ^= state << 5;
        uint32_t other = place + (state & INT32_MAX) % (size - place);
        int64_t moved = order[other];
        order[other] = order[place];
        order[place] = moved;
    }
    PyBuffer_Release(&array);
    Py_RETURN_NONE;
}

static PyMethodDef functions[] = {
    {"most_lanes", most_lanes, METH_NOARGS, "Count the lanes of this CPU's widest vectors."},
    {"run_epoch", run_epoch, METH_VARARGS, "Train some lanes for one epoch, in place."},
    {"shuffle", shuffle, METH_VARARGS, "Shuffle 64-bit integers in place."},
    {NULL, NULL, 0, NULL},
};

/* The module has no state, so free-threaded Python need not turn its lock on for it. */
static PyModuleDef_Slot slots[] = {
#ifdef Py_GIL_DISABLED
    {Py_mod_gil, Py_MOD_GIL_NOT_USED},
#endif
    {0, NULL},
};

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "_kernel",
    .m_methods = functions,
    .m_slots = slots,
};

PyMODINIT_FUNC PyInit__kernel(void) { return PyModuleDef_Init(&definition); }
