"""What a fit reports and writes."""
