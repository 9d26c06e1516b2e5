"""One policy for many parameter draws."""
