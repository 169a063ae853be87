# How large should γ, the terminal penalty on stored energy, be?
#   gridhorizon sweep gamma_study
#   gridhorizon sweep gamma_study --set base=polish_day

base: default   # a shipped name, or a path relative to this file

cases:          # each is crossed with the grid below
  - name: perfect forecast
  - name: revision              # at hour 16 the expected peak fails to come
    set:
      load.trend: {from_h: 16, change_per_h: -0.03}
      forecast.load.revision: {at_h: 16}

vary:
  controller.gamma: [schedule, 1e2, 1e3, 1e4, 1e5, 1e6]   # $ per (100 MWh)²; differences are taken from the first
  controller.horizon_h: [1, 2, 4, 8]
