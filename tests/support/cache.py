"""Where the benchmarks keep their recordings. Tests call `.func`, and so never read them."""

from pathlib import Path

import sklearn
from joblib import Memory

# Some recordings hold estimators, which another release of scikit-learn may not read.
disk = Memory(Path(__file__).parents[2] / ".cache" / sklearn.__version__, verbose=0)
