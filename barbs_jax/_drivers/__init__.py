"""The drivers, which schedule the kernels: on the host for one series or a batch, and inside a trace."""
