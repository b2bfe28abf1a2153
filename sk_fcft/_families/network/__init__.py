"""scikit-learn's networks, trained by a lean loop to the weights that their own `fit` gives."""
