"""What is written for people about an optimal policy."""
