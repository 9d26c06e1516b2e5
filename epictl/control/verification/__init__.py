"""Independent checks of a computed policy."""
