# How much wind can 10 sites on the IEEE 118-bus system host? `gridhorizon plan wind_planning_case118`.
# The setting is that of chapters IX and X of Marley's dissertation. Its sites and wind data are not published: a seeded
# placement and the noise model stand in for them.

network: case118
seed: 1                           # chooses the scenarios

time: {duration_h: 1, step_min: 60}

wind:
  sites: {count: 10, capacity_mw: 250, seed: 1}
  profile: 0.5                    # errors are drawn around this, so a scenario is 0 to 2 times a site's planned output

forecast:
  wind: {sigma: 0.15, site_correlation: 0.5}

controller: {method: scenario, horizon_h: 1}

security:
  scenarios:
    count: 1000
    lead_h: 24                    # day-ahead errors
  reserves: {cost_ratio: 0}       # for least_cost: 2 or 4 times the cost of energy

planning:
  objective: most_wind            # most_wind | least_cost
  wind_value: 1                   # for least_cost: $/h for each MW hosted
  hosted: output                  # capacity_mw limits the planned output | nameplate
  participation: optimal          # optimal | fixed
