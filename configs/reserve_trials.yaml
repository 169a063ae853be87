# Reserve is priced and co-optimised, on the AC and on the DC model: chapter VIII of Marley's dissertation.
# `violation_rate` is by AC power flow for both. A DC dispatch also has `dc_violation_rate`, by DC power flow.
#   gridhorizon sweep reserve_trials

base: scenario_case14
command: solve

set:
  security.reserves.cost_ratio: 2

cases:
  - name: AC
  - name: DC
    set: {security.model: dc}

vary:
  security.scenarios.count: [10, 100, 300, 1500]

seeds: 10
