# The default day, with a peak that fails to come: the second case of Marley and Hiskens (PSCC 2016). Storage is filled
# for the afternoon, and at hour 16 a new forecast says that load will fall for the rest of the day instead.
# The paper shows that fall only as a figure, so its rate here is a stand-in.

network: case24_ieee_rts
seed: 1
time: {start: "19:00", duration_h: 24, step_min: 30}

load:
  profile: rts96_summer_weekend
  trend: {from_h: 16, change_per_h: -0.03}   # what actually happens: from hour 16, load falls by 3% an hour

wind:
  sites:
    - {name: W1, bus: 3, capacity_mw: 150}
    - {name: W2, bus: 5, capacity_mw: 100}
    - {name: W3, bus: 14, capacity_mw: 150}
    - {name: W4, bus: 19, capacity_mw: 200}
  profile: night_peak

storage:
  units:
    - {name: S1, bus: 6, power_mw: 50, energy_mwh: 200}
    - {name: S2, bus: 9, power_mw: 50, energy_mwh: 200}
    - {name: S3, bus: 13, power_mw: 75, energy_mwh: 300}
    - {name: S4, bus: 20, power_mw: 75, energy_mwh: 300}

controller:
  horizon_h: 4

forecast:
  load:
    revision: {at_h: 16}                     # until then, the profile without its trend is expected
