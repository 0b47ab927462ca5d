from ahgm._api.cmle import ConditionalMLE as ConditionalMLE  # ALIAS
