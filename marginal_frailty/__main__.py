"""The analysis of the female rats from Zhang and Chan's paper: ``python -m marginal_frailty``."""

from marginal_frailty import MarginalFrailtyFitter, datasets

if __name__ == "__main__":
    rats = datasets.load_rats().query("sex == 'f'")
    model = MarginalFrailtyFitter().fit(rats, "time", "status", "litter", formula="rx")
    model.print_summary(decimals=3)
