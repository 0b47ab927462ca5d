"""Exact values of Z(β; x) = Σ x^u / u! and of its moments, and the planner that picks a method.

The sum is over the fibre, the u ≥ 0 with Au = β. A cell is a column a_i of A, with the weight x_i.
A block is a part of the problem that is independent of the rest. A shift v is a multiset of cells,
written as a sorted tuple. Its moment is Σ [u]_v x^u / u! = x^v Z(β − Av), where [u]_v is a product
of falling factorials, and its order is |v|.
"""
