"""What a fitted model answers. Each subfolder holds one feature's numbers, tables and plots."""
