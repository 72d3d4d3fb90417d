"""Access control: accounts, tokens, sessions, request checks and rate limits."""
