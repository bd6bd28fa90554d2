"""From columns to estimates with errors. It knows no particular statistic or weighting step."""
