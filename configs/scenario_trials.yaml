# Repeated trials over the number of scenarios on 14 buses: the box plots of chapter VII of Marley's dissertation.
#   gridhorizon sweep scenario_trials

base: scenario_case14
command: solve

vary:
  security.scenarios.count: [10, 50, 200, 600, 1500]

seeds: 20       # each draws other scenarios. The dissertation has 500
