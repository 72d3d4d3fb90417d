import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kaibel.plant import Compiled, load_rig
from kaibel.plant.model.batched import Batches
from kaibel.plant.model.equations import write_equations
from kaibel.plant.steady import operating_point


def batched(function, first, second):
    batches, result = Batches(function), np.zeros(function.nnz_out(0))
    batches.run(batches.registers.copy(), np.array(first), np.array(second), result)
    return result


def test_the_columns_equations_come_out_the_same_to_the_last_bit():
    point = operating_point(load_rig("pilot"))
    equations = write_equations(point.model.rig, point.model.layout)
    function = ca.Function("f", equations[:2], [equations.right_side])
    state = point.state * np.random.default_rng(0).uniform(0.99, 1.01, len(point.state))
    expected = function(state, point.conditions.vector).nonzeros()
    assert batched(function, state, point.conditions.vector).tolist() == expected


@settings(max_examples=60, deadline=None)
@given(st.floats(), st.floats())
def test_every_operation_agrees_with_casadi_on_any_number(a, b):
    x, y = ca.SX.sym("x"), ca.SX.sym("y")
    results = [x * y, x + y, x - y, x / y, ca.exp(x), ca.log(x), ca.fmax(x, y), ca.fmin(x, y)]
    function = ca.Function(
        "f", [x, y], [ca.vertcat(*results, x <= y, -x, 1 / x, x**2, 2 * x, 3, y)]
    )
    np.testing.assert_array_equal(batched(function, [a], [b]), function(a, b).nonzeros())


@pytest.mark.parametrize("operation", [ca.exp, ca.tanh])
def test_a_function_that_is_called_often_keeps_its_result_whatever_its_operations(operation):
    x, y = ca.SX.sym("x", 2), ca.SX.sym("y")
    function = ca.Function("f", [x, y], [operation(x) * y])
    compiled, expected = Compiled(function), function([0.5, 2.0], 3.0).nonzeros()
    assert all(compiled([0.5, 2.0], [3.0]).tolist() == expected for _ in range(3000))
