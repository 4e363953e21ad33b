import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csc_array

from surveil.designs.case_control.regression.models import bayesian_design
from surveil.designs.case_control.regression.subjects import Subjects


@given(st.integers(0, 10**6), st.integers(1, 8))
def test_the_design_keeps_cells_with_controls_and_terms_that_vary_in_them(seed, size):
    random = np.random.default_rng(seed)
    opens_cell = np.r_[True, random.random(size - 1) < 0.4]
    is_case, cell = opens_cell | (random.random(size) < 0.3), np.cumsum(opens_cell)
    exposed, covariates = random.integers(2, size=(size, 20)), random.integers(3, size=(size, 20))
    none = np.zeros(size, np.int32)
    subjects = Subjects(is_case, opens_cell, covariates, none, none, none[:0], none[:0])
    design = bayesian_design(subjects, csc_array(exposed), 2)
    whole, cells = np.column_stack((exposed, covariates)), set(cell[~is_case])
    varying = [at for at in range(40) if any(np.ptp(whole[cell == c, at]) for c in cells)]
    assert design.columns.tolist() == varying
    assert np.array_equal(design.matrix.toarray(), whole[np.isin(cell, list(cells))][:, varying])
