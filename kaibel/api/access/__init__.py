"""Who may come in: users, tokens and sessions."""
