from ahgm._base.inputs import EXACT_METHODS as EXACT_METHODS  # ALIAS
from ahgm._base.inputs import TEST_METHODS as TEST_METHODS  # ALIAS
