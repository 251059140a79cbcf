"""Long names keep a printed table within a line's width, and lose nothing."""

import pandas as pd
import pytest

from marginal_frailty import MarginalFrailtyFitter, datasets
from marginal_frailty.results.display.render import table_as_ascii


def test_the_names_of_effects_in_time_stand_above_their_numbers(capsys):
    formula = "karno + celltype + tt(celltype, [30, 90]) + tt(karno, 'spline', df=3)"
    model = MarginalFrailtyFitter().fit(datasets.load_veteran(), "time", "status", formula=formula)
    model.print_summary()
    text = capsys.readouterr().out
    assert max(map(len, text.split("\n"))) <= 100
    for name, coef in model.params_.items():
        first_number = text.split(f"\n{name}", 1)[1].split()[0]
        assert float(first_number) == pytest.approx(coef, abs=0.005)


def test_only_the_long_name_takes_a_line_of_its_own():
    table = pd.DataFrame({"coef": ["1.00", "-2.00"]}, ["age", "x" * 94])
    assert table_as_ascii(table).split("\n") == ["      coef", "age   1.00", "x" * 94, "     -2.00"]
    assert len(table_as_ascii(table.rename({"x" * 94: "x" * 93})).split("\n")) == 3


@pytest.mark.parametrize("length", [60, 99, 250])
def test_names_of_any_length_on_several_levels_are_kept_whole(length):
    index = pd.MultiIndex.from_tuples([("a" * length, "b"), ("c", "d" * length), ("e", "f")])
    text = table_as_ascii(pd.DataFrame({"p": ["1", "2", "3"]}, index))
    assert max(map(len, text.split("\n"))) <= 100
    assert "".join(text.split()) == f"p{'a' * length}b1c{'d' * length}2ef3"


def test_numbers_that_fill_the_line_keep_each_row_on_one():
    table = pd.DataFrame({name * 60: ["1"] for name in "ab"}, ["age"])
    assert table_as_ascii(table).split("\n")[1].split() == ["age", "1", "1"]
