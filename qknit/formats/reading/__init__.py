"""What the readers of program text share."""
