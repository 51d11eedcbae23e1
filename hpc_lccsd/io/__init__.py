"""Job files, result files, tables and plots."""
