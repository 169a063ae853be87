# One hour on the IEEE 14-bus system, dispatched so that 1,500 wind scenarios all hold: `gridhorizon solve scenario_case14`.
# The setting is that of chapter VII of Marley's dissertation. The noise model stands in for its German wind data.

network: case14
seed: 1                           # chooses the scenarios

time: {duration_h: 1, step_min: 60}

wind:
  sites:
    - {name: W9, bus: 9, capacity_mw: 80}
    - {name: W3, bus: 3, capacity_mw: 80}
  profile: 0.5                    # the forecast: 40 MW at each

forecast:
  wind:                           # the errors from which scenarios are drawn: about 6 MW a site, one hour ahead
    sigma: 0.15
    correlation_h: 6
    site_correlation: 0.5

controller:
  method: scenario
  horizon_h: 1

security:
  scenarios:
    count: 1500                   # N. Add `table` or `history` to use your own data
    beta: 1e-4                    # the violation bound holds with confidence 1 - beta
    validation_count: 10000       # fresh scenarios on which the violation rate is measured
  curtailment: false              # all wind must be taken
  participation: fixed            # fixed (by generators.participation) | optimal
  reserves: {cost_ratio: 0}       # 2 prices reserve at twice the cost of energy
  model: ac                       # ac | dc
