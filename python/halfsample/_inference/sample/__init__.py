"""The sample: its rows, weights, stages of selection, weighting steps and imputed variables."""
