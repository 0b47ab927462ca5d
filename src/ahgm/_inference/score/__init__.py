"""The conditional score test, of tables and of several regression terms at once.

For tested columns D, let T = Dᵀu, with the mean μ and the covariance Σ given Au. The statistic is
Q = (T − μ)ᵀ Σ⁺ (T − μ), and the p-value is P(Q ≥ observed Q).

`tables` and `regression` each make a `problem`. `pvalue` solves it by the `exact` law of T or by
`monte_carlo`. Both compare values of T in a `quadratic_form`, for which `moments` has closed forms.
"""
