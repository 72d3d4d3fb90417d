"""Each temperature against its neighbours and the boiling range."""
