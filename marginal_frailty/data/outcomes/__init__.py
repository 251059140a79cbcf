"""Reading outcomes: event times, censoring intervals and start-stop rows."""
