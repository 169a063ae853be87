network: inputs/two_units.m
seed: 1
time: {start: null, zone: null, duration_h: 5.0, step_min: 60.0, plant_step_min: null}
load:
  profile: [0.6, 1.7, 1.4, 0.7, 0.6]
  peak_mw: null
  scale: 1.0
  trend: null
wind:
  sites: []
  profile: null
  scale: 1.0
solar:
  sites:
  - {name: PV, bus: 20, capacity_mw: 10.0, cost_per_mwh: 0.0, rating_mva: 11.0}
  profile: 0.5
  scale: 1.0
storage:
  units:
  - {name: Battery, bus: 20, charge_efficiency: 0.9, discharge_efficiency: 0.9, initial_soc: 0.5, min_soc: 0.1, max_soc: 1.0,
    self_discharge_per_h: 0.001, cycling_cost_per_mwh: 2.0, power_mw: 10.0, energy_mwh: 20.0, charge_power_mw: null, discharge_power_mw: null,
    inflow_mw: 0.0, rating_mva: 11.0}
  scale: 1.0
  inflow_profile: null
  capital_cost: null
flexible_demand:
  loads:
  - {name: Plant, bus: 20, curtail_mw: 2.0, curtail_price_per_mwh: 200.0, shift_mw: 5.0, shift_mwh: null, shift_price_per_mwh: 1.0}
reserves:
  products:
  - name: Spinning
    direction: up
    areas: null
    requirement_mw: 5.0
    load_fraction: 0.0
    day_ahead_mw: null
    response_min: null
    sustain_min: 60.0
    eligible: [generators, storage]
    cost_per_mwh: 1.0
    shortfall_price: 900.0
  scale: 1.0
generators:
  table:
  - {cost_per_h: null, cost_per_mwh: null, cost_per_mw2h: null, cost_points: null, generator: 2, in_service: null, p_min_mw: null,
    p_max_mw: null, q_min_mvar: null, q_max_mvar: null, initial_mw: null, ramp_mw_per_h: null, ramp_mvar_per_h: null, participation: null,
    emissions_t_per_mwh: null, initial_h: -5.0, must_run: null, min_up_h: 3.0, min_down_h: null, startup_cost: 500.0, startup_points: null,
    shutdown_cost: null, startup_mw: null, shutdown_mw: null, fast_start: null}
  cost: null
  ramp_mw_per_h: 90.0
  ramp_fraction_per_h: null
  ramp_mvar_per_h: none
  participation: capacity
  relax_minimum: false
  commitment: null
  price:
  - generator: 1
    values: [10.0, 12.0, 14.0, 12.0, 10.0]
    step_min: 60.0
    repeat: true
  export_price: null
  availability: null
shunts: {switchable: all, switching_price: 10.0}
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
  terminal: value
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
unit_commitment: {horizon_h: 24.0, interval_h: 24.0, step_min: 60.0, network: null, gap: 0.005, time_limit_s: 600.0, loss_fraction: null,
  headroom_fraction: 0.0, fast_start: true, fast_start_h: 1.0}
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
- type: branch_outage
  at_h: 1.0
  at: null
  duration_h: 2.0
  until_h: null
  until: null
  announced: false
  end_known: false
  branch: [2]
  between: null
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
