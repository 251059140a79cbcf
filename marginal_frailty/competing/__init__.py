"""The parts of `CompetingRisksFitter`: from a fit for each cause to the risks of the causes."""
