"""Ridge, Lasso and ElasticNet on small data, solved from one Gram matrix."""
