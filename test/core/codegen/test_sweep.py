"""The vectorised loop against CasADi's own evaluation."""

import casadi as ca
import numpy as np
import pytest

from iidob_ros.core.codegen.kernel import load
from iidob_ros.core.codegen.sweep import Sweep, SweepCall


@pytest.mark.parametrize("compiled", [True, False])
def test_chosen_members_get_casadis_numbers_for_every_operation(compiled):
    shared, row = ca.SX.sym("shared"), ca.SX.sym("row", 2)
    x, y = row[0], row[1]
    results = ca.vertcat(
        *(x + y, x - y, x * y, x / y, -x, x**2, 2 * x, 1 / x, ca.sqrt(x), ca.fabs(x), ca.sign(y)),
        *(ca.sin(x), ca.cos(shared) * y, ca.exp(x), ca.fmin(x, y), ca.fmax(x, y), shared, -ca.inf),
        *(x < y, x <= y, x == y, x != y, ca.logic_not(x), ca.logic_and(x, y), ca.logic_or(x, y)),
        ca.if_else(x > 0, ca.sqrt(x), y),
    )
    sweep = Sweep([shared], [row], [results])
    if compiled:
        load(sweep)
        assert sweep._compiled is not None
    special = [0.0, -1.5, 2.0, np.nan, np.inf]
    table = np.array([(a, b) for a in special for b in special])
    rows, out = np.arange(25)[::-1], np.full((25, results.numel()), 7.0)
    call = SweepCall(sweep, [np.array([0.3])], [(table, rows)], [out])
    call.members[:23] = np.roll(np.arange(25), 5)[:23]
    call.run(23)
    expected = sweep.function(0.3, table[rows[call.members[:23]]].T).full().T
    known = (
        ~np.isnan(table[rows[call.members[:23]], 1]) | (np.arange(results.numel()) != 10)[:, None]
    )
    np.testing.assert_array_equal(out[:23][known.T], expected[known.T])  # but for the sign of NaN
    assert (out[23:] == 7).all()


def test_an_index_outside_its_table_is_refused():
    row = ca.SX.sym("row")
    with pytest.raises(ValueError, match="do not fit"):
        SweepCall(Sweep([], [row], [row]), [], [(np.zeros((2, 1)), [0, 2])], [np.zeros(2)])
