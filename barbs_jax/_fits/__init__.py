"""What is fitted and measured in each segment, once the changes are known."""
