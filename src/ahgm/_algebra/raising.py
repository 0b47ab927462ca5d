from ahgm._algebra.b_function import b_degree as b_degree  # ALIAS
from ahgm._algebra.b_function import b_function as b_function  # ALIAS
