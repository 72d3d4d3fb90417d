"""The analysis of a run's record: balances, tuning proposals, figures and the report."""
