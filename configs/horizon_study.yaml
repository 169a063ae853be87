# How far ahead should the controller look, when its forecasts are right?
#   gridhorizon sweep horizon_study
#   gridhorizon sweep horizon_study --set base=polish_day

base: default   # every run starts from this configuration: a shipped name, or a path relative to this file

vary:           # any configuration keys; with several, every combination is run
  controller.horizon_h: [1, 2, 4, 6, 8]

# The same day with no storage, and with perfect foresight in one solve, are added for you.
