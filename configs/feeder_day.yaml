# A distribution feeder with solar, a battery and a time-of-use price, whose inverters hold the voltage.
# Remove the `rating_mva` keys, and the far ends of the 33-bus feeder stay above 0.95 p.u. only by shedding evening load.

network: case33bw
time: {start: "00:00", duration_h: 24, step_min: 30}

load:
  profile: rts96_summer_weekday

limits:
  vm_min_pu: 0.95
  vm_max_pu: 1.05
  keep_fixed_voltages: true   # the substation stays at 1 p.u.

generators:
  # The only generator is the substation. A negative minimum lets the feeder export.
  table:
    - {generator: 1, p_min_mw: -5}
  price:
    - generator: 1
      step_min: 60
      values: [60, 60, 60, 60, 60, 60, 60, 90, 90, 90, 40, 40, 40, 40, 40, 90, 90, 220, 220, 220, 220, 90, 90, 60]

solar:
  # An inverter that is larger than its panels has reactive power to spare even at noon, and all of it at night.
  sites:
    - {name: PV18, bus: 18, capacity_mw: 2.0, rating_mva: 2.2}
    - {name: PV25, bus: 25, capacity_mw: 1.0, rating_mva: 1.1}
    - {name: PV33, bus: 33, capacity_mw: 1.5, rating_mva: 1.65}
  profile: clear_day

storage:
  units:
    - name: Battery
      bus: 14
      power_mw: 1.0
      energy_mwh: 4.0
      rating_mva: 1.1
      charge_efficiency: 0.95
      discharge_efficiency: 0.95
      min_soc: 0.1
      max_soc: 0.9
      self_discharge_per_h: 0.0001
      cycling_cost_per_mwh: 15

controller:
  horizon_h: 4
  terminal: value   # the γ schedule is sized for hundreds of MWh
