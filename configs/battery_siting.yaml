# Where should a battery go, and how large should it be?
#   gridhorizon sweep battery_siting
# To find candidates on your own network, run one day and ask what storage would earn at every bus: gridhorizon value DIR

base:
  network: case118
  time: {step_min: 60}
  limits: {branch_rating_mva: 200}   # the case has no ratings of its own
  load: {profile: rts96_summer_weekday}
  # Each site is at the end of one line that cannot carry its full output. A tax credit makes its offer negative.
  wind:
    sites: [{name: ridge, bus: 73, capacity_mw: 260, cost_per_mwh: -27}]
  solar:
    sites: [{name: desert, bus: 117, capacity_mw: 340, cost_per_mwh: -27}]
  storage:
    units: [{name: battery, bus: 117, power_mw: 50, energy_mwh: 200}]
    capital_cost: {per_kw: 200, per_kwh: 150, life_years: 20, discount_rate: 0.07}   # with this, variants rank by net benefit
  controller: {terminal: value}      # the default γ schedule is too weak for one battery on this network

vary:
  storage.units.0.bus: [59, 73, 117]   # the largest load, the wind site and the solar site
  storage.scale: [0.5, 1.5, 3]         # multiplies its power and energy: 25, 75 and 150 MW, each for four hours
