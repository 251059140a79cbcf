"""A column of any type is harmless until it is used, and is then read or refused by name."""

import datetime
import decimal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from marginal_frailty import MarginalFrailtyEstimator
from tests.helpers import assert_same_fit, fit, small_sample

DF = small_sample()
TABLE = pl.DataFrame({name: DF[name].to_numpy() for name in DF})
NESTED = {
    "struct": pl.struct("z1", "z2"),
    "list": pl.concat_list("z1", "z2"),
    "array": pl.concat_list("z1", "z2").list.to_array(2),
    "list of dates beyond Python's": pl.concat_list((pl.col("cluster") + 10**7).cast(pl.Date)),
}
CLUSTER = pl.col("cluster")
LABELS = {
    "text": CLUSTER.cast(pl.String),
    "binary": CLUSTER.cast(pl.String).cast(pl.Binary),
    "categorical": CLUSTER.cast(pl.String).cast(pl.Categorical),
    "enum": CLUSTER.cast(pl.String).cast(pl.Enum([str(code) for code in range(99)])),
    "decimal": pl.Series([decimal.Decimal(code) for code in DF["cluster"].tolist()]),
    "128 bits": pl.Series([10**30 + code for code in DF["cluster"].tolist()], dtype=pl.Int128),
    "64 bits": CLUSTER + 2**62,
    "date": CLUSTER.cast(pl.Date),
    "date beyond Python's": (CLUSTER + 10**7).cast(pl.Date),
    "zoned": CLUSTER.cast(pl.Datetime("ms", "Asia/Tokyo")),
    "duration": CLUSTER.cast(pl.Duration("ms")),
    "time of day": pl.Series([datetime.time(minute=code) for code in DF["cluster"]]),
    "object": pl.Series([(code, "a") for code in DF["cluster"]], dtype=pl.Object),
}
OTHERS = {
    "null": pl.lit(None),
    "booleans with gaps": pl.when(CLUSTER > 9).then(CLUSTER > 20),
    "sets": pl.Series([{code} for code in DF["cluster"]], dtype=pl.Object),
}


def check_unused_polars_columns():
    expected, y = fit(DF), TABLE.select("event", "time")
    # They come first, since that is where the search for empty rows begins.
    table = TABLE.select(**NESTED, **LABELS, **OTHERS).hstack(TABLE)
    model = fit(table, formula="z1 + z2")
    assert_same_fit(model, expected, rtol=1e-12)
    assert_allclose(model.predict_frailty(table), expected.predict_frailty(DF))
    estimator = MarginalFrailtyEstimator(formula="z1 + z2").fit(table, y, table["categorical"])
    assert_allclose(estimator.predict(table), expected.predict_log_partial_hazard(DF))


def test_unused_polars_columns():
    check_unused_polars_columns()


def test_unused_polars_columns_without_pyarrow():
    code = f"import sys; sys.modules['pyarrow'] = None; import {__name__} as tests; "
    code += "tests.check_unused_polars_columns()"
    subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2], check=True)


@pytest.mark.parametrize("kind", LABELS)
def test_polars_labels_stay_distinct(kind):
    table = TABLE.with_columns(cluster=LABELS[kind])
    assert_same_fit(fit(table), fit(DF), rtol=1e-12)


def test_an_empty_polars_row_does_not_merge_long_ids():
    table = TABLE.with_columns(cluster=LABELS["64 bits"])
    assert_same_fit(fit(pl.concat([table, table.clear(1)])), fit(DF), rtol=1e-12)


def nested_frames():
    import pyarrow as pa

    yield from (TABLE.select(extra.alias("extra"), pl.all()) for extra in NESTED.values())
    lists, records = [[code] for code in DF["cluster"]], DF[["z1"]].to_dict("records")
    for values in (lists, records, ["a", *lists[1:]], list(np.ones((len(DF), 2)))):
        yield DF.assign(extra=values)[["extra", *DF]]
    for values in (lists, records):
        yield DF.assign(extra=pd.arrays.ArrowExtensionArray(pa.array(values)))[["extra", *DF]]


def test_nested_columns_are_refused_only_where_used():
    for frame in nested_frames():
        assert_same_fit(fit(frame, formula="z1 + z2"), fit(DF), rtol=1e-12)
        for options in [{}, {"cluster_col": "extra"}, {"strata": "extra"}, {"entry_col": "extra"}]:
            with pytest.raises(ValueError, match=r"'extra' has .* as a number or a label"):
                fit(frame, **options)


def test_a_lazy_frame_is_told_to_collect():
    with pytest.raises(TypeError, match=r"not LazyFrame. Call its collect\(\)"):
        fit(TABLE.lazy())
