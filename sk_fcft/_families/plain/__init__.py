"""Candidates that are trained as GridSearchCV trains them."""
