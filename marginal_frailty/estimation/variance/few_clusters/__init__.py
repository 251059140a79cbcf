"""How many clusters an estimate rests on, and the degrees of freedom that follow."""
