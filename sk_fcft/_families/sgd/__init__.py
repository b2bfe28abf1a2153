"""SGDClassifier, SGDRegressor and Perceptron, trained side by side by a compiled kernel."""
