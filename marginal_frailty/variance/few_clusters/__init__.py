"""How many clusters an estimate rests on, and what to correct when they are few."""
