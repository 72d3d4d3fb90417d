import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kaibel.plant.expressions import Expression, ExpressionError, UndefinedError

VALUES = {"TI-101": 80.0, "TI-102": 65.0, "feed": 0.0, "class": 2.0, "max": 7.0}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("TI-101 - TI-102", 15),
        ("TI-101 -TI-102*2", -50),
        ("-2^2 + 2**-1 + 1e-1 + .4", -3),
        ("class * max + max(1, 2, 007)", 21),
        ("mean(TI-101, TI-102) + abs(-1) + sqrt(4) + ln(exp(2)) + log10(100)", 79.5),
        ("60 < TI-102 <= 65 and not feed", 1),
        ("TI-101 < 0 or feed != 0", 0),
        ("1 / feed if feed > 0 else -1", -1),
        ("feed > 0 and 1 / feed > 1", 0),
        (" (TI-101\n - 1)\t", 79),
    ],
)
def test_it_gives_the_value_that_arithmetic_does(text, expected):
    assert Expression(text)(VALUES, 0.0) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "cannot be read"),
        ("(1 + 2", "bracket"),
        ("1, 2", "comma"),
        ("a = 1", "compare with =="),
        ("a.real", "'.' at character 2"),
        ("a[0]", "'\\['"),
        ("'text'", "character 1"),
        ("open(1)", "no function `open`"),
        ("min(*a)", "cannot be read"),
        ("min(1)", "two values"),
        ("sqrt()", "one value"),
        ("lag(a, b)", "number of seconds"),
        ("rate(a, 0)", "number of seconds"),
        ("rate(a, 3601)", "up to 3600"),
        ("1e999", "too large"),
        ("-" * 400 + "1", "nested too deeply"),
        ("(" * 240 + "1" + ")" * 240, "cannot be read"),
        ("1" * 501, "longer than 500"),
    ],
    ids=lambda each: each[:20],
)
def test_anything_else_is_refused_with_its_cause(text, cause):
    with pytest.raises(ExpressionError, match=cause):
        Expression(text)


@pytest.mark.parametrize(
    "text", ["1 / feed", "sqrt(-1)", "ln(feed)", "(-8)^0.5", "9^9^9^9", "1e308 * 10 > 1"]
)
def test_what_has_no_finite_value_is_undefined(text):
    with pytest.raises(UndefinedError):
        Expression(text)(VALUES, 0.0)


def test_lag_rate_and_integral_follow_their_formulas_at_any_step():
    lag, rate, integral = map(Expression, ["lag(x, 10)", "rate(y, 10)", "integral(x)"])
    for time_s in [0, 0.5, 3, 4, 9, 10, 17, 30]:
        values = {"x": float(time_s > 0), "y": 5 + 2 * time_s}
        assert lag(values, time_s) == pytest.approx(1 - math.exp(-time_s / 10))
        assert rate(values, time_s) == pytest.approx(2 * min(time_s / 10, 1))
        assert rate.is_settled == (time_s >= 10)
        assert integral(values, time_s) == pytest.approx(time_s)


WORDS = "x TI-101 1 0 1e308 .5 + - * / ^ ( ) ( ) , < == and or not if else min sqrt lag rate = ["


@settings(max_examples=80)
@given(
    st.lists(st.sampled_from(WORDS.split()), max_size=9).map(" ".join) | st.text(max_size=9),
    st.floats(allow_nan=False, allow_infinity=False),
)
def test_any_text_is_refused_or_gives_a_finite_number_or_is_undefined(text, value):
    try:
        expression = Expression(text)
        result = expression(dict.fromkeys(expression.tags, value), 0.0)
    except (ExpressionError, UndefinedError):
        return
    assert isinstance(result, float)
    assert math.isfinite(result)
