"""What the host entry points return, and how it is shown and stored."""
