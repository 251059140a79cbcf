"""Effects that change with time: the `tt` terms of a formula."""
