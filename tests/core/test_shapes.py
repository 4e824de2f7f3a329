import numpy as np
import pytest

import catmod
from catmod import testing

ROWS = np.arange(3)


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: catmod.Sites(name=["a", "b"], lon=[1, 2], lat=[1]), r"`lat` has shape \(1,\)"),
        (lambda: catmod.Sites(name=["a"], lon=[[1]], lat=[1]), r"`lon` has shape \(1, 1\)"),
        (lambda: catmod.Sites(name=["a"], lon=[1], lat=[1], covariates={"h": ROWS}), "`h`"),
        (lambda: catmod.Event(0, 1, ROWS, ROWS, np.ones((3, 2))), r"\(variable, row\).*Transpose"),
        (lambda: catmod.Event(0, 1, ROWS, ROWS, np.ones(3)), r"= \(1, 3\)"),
        (lambda: catmod.Event(0, 1, ROWS[:2], ROWS, np.ones((1, 3))), "`step`"),
        (lambda: catmod.Probabilities(testing.sample_observations(), ROWS, ROWS, True), "time"),
    ],
)
def test_an_array_of_the_wrong_shape_is_refused(make, said):
    with pytest.raises(catmod.CatmodError, match=said):
        make()
