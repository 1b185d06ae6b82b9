"""The paper's mixed-integer program. Equation numbers are those of arXiv 2309.08704."""
