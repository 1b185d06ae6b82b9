"""Linear models, written once and solved by HiGHS or Gurobi."""
