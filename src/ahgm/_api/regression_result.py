from ahgm._api.regression import Regression as Regression  # ALIAS
