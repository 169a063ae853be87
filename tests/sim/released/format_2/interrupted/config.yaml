network: inputs/two_bus.m
seed: 1
time: {start: '19:00', zone: null, duration_h: 2.0, step_min: 60.0, plant_step_min: null}
load:
  profile: [0.7, 1.25]
  peak_mw: null
  scale: 1.0
  trend: null
wind:
  sites: {file: inputs/wind.csv, sheet: null, decimal: null, encoding: null}
  profile: 0.5
  scale: 1.0
solar:
  sites: []
  profile: null
  scale: 1.0
storage:
  units:
  - {name: S1, bus: 20, charge_efficiency: 1.0, discharge_efficiency: 1.0, initial_soc: 0.5, min_soc: 0.0, max_soc: 1.0, self_discharge_per_h: 0.0,
    cycling_cost_per_mwh: 0.0, power_mw: 50.0, energy_mwh: 100.0, charge_power_mw: null, discharge_power_mw: null, inflow_mw: 0.0,
    rating_mva: null}
  scale: 1.0
  inflow_profile: null
  capital_cost: null
flexible_demand:
  loads: []
reserves:
  products: []
  scale: 1.0
generators:
  table: []
  cost: null
  ramp_mw_per_h: none
  ramp_fraction_per_h: null
  ramp_mvar_per_h: none
  participation: capacity
  relax_minimum: false
  commitment: null
  price: null
  export_price: null
  availability: null
shunts: {switchable: none, switching_price: 10.0}
limits:
  branch_rating_mva: case
  branch_rating_scale: 1.0
  angle_difference: case
  vm_min_pu: null
  vm_max_pu: null
  keep_fixed_voltages: false
  soft: fallback
  soft_prices: {voltage_price: null, overload_price: null, angle_price: null, ramp_price: null, voltage_doubling_pu: 0.1,
    overload_doubling: 0.1, angle_doubling_deg: 5.0, ramp_doubling: 1.0}
shortage: {lost_load_price: 10000.0, surplus_price: 1000.0}
controller:
  method: acqp
  horizon_h: 2.0
  shrink_horizon: true
  start: socp
  terminal: gamma
  gamma: schedule
  target: reference
  end_of_day: return
  end_of_day_price: 2000.0
  resolve_on_surprise: true
  bound: none
  as_published: false
  merge_below_pu: 0.0
  time_limit_s: null
  max_iterations: 500
  balance_tolerance_pu: 1.0e-06
  limit_tolerance_pu: 1.0e-05
  threads: null
  slp: {max_iterations: 20, max_passes: 12, cost_tolerance: 0.0002, segments: 10, refine_offers: true, step_decay: 0.25, step_exponent: 1.5,
    monitor_loading: 0.9, active_penalty: 2.5, reactive_penalty: 12.5, voltage_penalty: 15.0, branch_penalty: 25.0, active_tolerance: 0.001,
    reactive_tolerance: 0.005, branch_limit: apparent_power, start: null, seed: 0}
  global_search: {gap: 0.01, max_nodes: 1000, time_limit_s: 600.0, tighten: true, decompose: false, subgradient_iterations: 10}
unit_commitment: null
forecast:
  model: perfect
  issue_interval_min: null
  current_step: forecast
  error_fades_h: null
  load: {model: null, bias: 0.05, sigma: null, correlation_h: 6.0, site_correlation: 0.5, profile: null, revision: null}
  wind: {model: null, bias: 0.05, sigma: null, correlation_h: 6.0, site_correlation: 0.5, profile: null, revision: null}
  solar: {model: null, bias: 0.05, sigma: null, correlation_h: 6.0, site_correlation: 0.5, profile: null, revision: null}
  price: {model: null, bias: 0.05, sigma: null, correlation_h: 6.0, site_correlation: 0.5, profile: null, revision: null}
events:
- {type: load_step, at_h: 1.0, at: null, duration_h: null, until_h: null, until: null, announced: true, end_known: false,
  bus: null, area: null, factor: null, change_mw: 25.0}
security:
  scenarios: {count: null, table: null, history: null, lead_h: null, ranking: violation, beta: 0.0001, validation_count: 10000}
  outages: {branches: none, generators: none, rating: rate_a, rating_scale: 1.0, voltage_margin_pu: 0.0, reactive_power: hold_voltage,
    in_every_scenario: false, formulation: auto}
  reserves: {cost_ratio: 0.0, price: 0.0}
  participation: fixed
  curtailment: true
  model: ac
planning: {objective: most_wind, wind_value: 1.0, hosted: output, participation: optimal}
report: false
