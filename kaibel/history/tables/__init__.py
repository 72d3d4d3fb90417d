"""One reader for tables as laboratories save them."""
