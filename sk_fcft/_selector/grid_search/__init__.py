"""Every convention in which the two subclasses of scikit-learn's searches follow GridSearchCV.

They are settled here, as settings and arguments. The rest of the package does not know which class
it is working for.
"""
