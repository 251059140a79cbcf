"""The objective and its derivatives, on arrays. The symbols are those of docs/method.md."""
