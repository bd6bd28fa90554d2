"""The statistics, a file for each family, with its arithmetic and its labels.

An estimator takes a `Request` and the user's variables, and gives `LabelledEstimates`. It knows nothing of the variance
method or of imputations.
"""
