"""Lab samples in a running supervisor, between the history and the estimator."""
