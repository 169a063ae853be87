"""AC-QP: the multiperiod AC optimal power flow by successive quadratic programs."""
