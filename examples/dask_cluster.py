"""
Fits on a Dask cluster
======================

Train the candidates on a Dask cluster. Needs the `dask` extra.
"""

import joblib
from distributed import Client, LocalCluster
from sklearn.datasets import load_digits
from sklearn.neural_network import MLPClassifier

from sk_fcft import FCFTModelSelector

if __name__ == "__main__":
    X, y = load_digits(return_X_y=True)
    grid = {"hidden_layer_sizes": [(8,), (32,), (128,)], "learning_rate_init": [0.01, 0.03]}
    selector = FCFTModelSelector(MLPClassifier(), grid, random_state=0)

    # Client("tcp://scheduler:8786") joins a cluster that exists. Its workers need sk_fcft.
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None)
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        selector.fit(X / 16, y)
    print(selector.summary())
