# Wind hosted against the number of scenarios on 118 buses: chapters IX and X of Marley's dissertation.
#   gridhorizon sweep planning_trials

base: wind_planning_case118
command: plan

cases:
  - name: most wind
  - name: reserve at 2x
    set: {planning.objective: least_cost, security.reserves.cost_ratio: 2}
  - name: reserve at 4x
    set: {planning.objective: least_cost, security.reserves.cost_ratio: 4}

vary:
  security.scenarios.count: [100, 1000, 1500]

seeds: 3        # each draws other scenarios, for the same sites. The dissertation has 500
