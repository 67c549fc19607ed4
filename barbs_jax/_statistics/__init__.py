"""The statistics, each in a folder with the kernels that only it uses. All follow `interface.Statistic`."""
